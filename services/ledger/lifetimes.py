"""How long a member's points last. Nothing here touches the database."""

from dataclasses import dataclass

from services.base import days
from services.base.days import NEVER, Day
from services.ledger.accounts import Account
from services.program.settings import Expiry


@dataclass(frozen=True, slots=True)
class Lifetime:
    expiry: Expiry
    account: Account

    @property
    def limit(self) -> Day:
        """The last day of all the member's points, if they stay inactive."""
        months, active_on = self.expiry.inactive_months, self.account.active_on
        return days.months_after(active_on, months) if months and active_on else NEVER

    @property
    def has_lapsed(self) -> bool:
        """At some time, so the lots that were there then may have an earlier last day."""
        return bool(self.expiry.inactive_months and self.account.lapsed_on)

    def last_day(
        self, earned_on: Day, own: Day | None = None, arrived_on: Day | None = None
    ) -> Day:
        months, lapsed_on = self.expiry.after_months, self.account.lapsed_on
        day = own or (days.months_after(earned_on, months) if months else NEVER)
        if self.expiry.inactive_months and lapsed_on and (arrived_on or earned_on) <= lapsed_on:
            day = min(day, lapsed_on)
        return min(day, self.limit)

    def keeps_order(self, own: Day | None, arrived_on: Day | None) -> bool:
        """Whether inactivity brings no later lot of this kind ahead of one with these dates."""
        if (own or arrived_on) and self.has_lapsed:
            return False
        return own is None or own < self.limit

    def share_activity(self, other: Account, today: Day) -> None:
        """For a merge: the later of the two counts. It revives nothing either."""
        account, limit = self.account, self.limit
        times = (each.last_activity_at for each in (account, other))
        account.last_activity_at = max((at for at in times if at is not None), default=None)
        if (other.active_on or "") > (account.active_on or ""):
            account.lapsed_on = limit if limit < today else account.lapsed_on
            account.active_on, account.active_noted_on = other.active_on, today

    def note_activity(self, day: Day, today: Day) -> None:
        """It comes too late for points that are past their last day.

        History that is being loaded is judged by its own dates, or each old row would lapse
        before the next one was read.
        """
        account, limit = self.account, self.limit
        if day <= (account.active_on or ""):
            return
        if limit < day or (account.active_noted_on or today) <= limit < today:
            account.lapsed_on = limit
        account.active_on, account.active_noted_on = day, today
