"""How many points a member of staff may move on their own say."""

from dataclasses import dataclass

from sqlalchemy import func, select

from models.base import db
from models.desk import Adjustment
from services.base import calendar, clock
from services.base.actors import Actor
from services.base.database.statements import total
from services.program.current import Program


@dataclass(frozen=True)
class Allowance:
    per_reward: int | None
    left_today: int | None

    def shortfall(self, program: Program, points: int, largest: int) -> str | None:
        """Why this does not cover the amount, or None if it does. Both signs count."""
        write = program.formats
        if self.per_reward is not None and largest > self.per_reward:
            return f"Your limit is {write.points(self.per_reward)} at a time."
        if self.left_today is not None and abs(points) > self.left_today:
            return f"You have {write.points(self.left_today)} left today."
        return None


def allowance_of(program: Program, actor: Actor) -> Allowance:
    limits = program.settings.staff_limits.items()
    limit = next((each for role, each in limits if role == actor.role), None)
    if limit is None or limit.per_day is None:
        return Allowance(limit.per_reward if limit else None, None)
    used = db.session.scalars(
        select(total(func.abs(Adjustment.points))).where(
            Adjustment.charged_to_id == actor.user_id,
            Adjustment.decided_at >= calendar.midnight_before(clock.now(), program.zone),
        )
    ).one()
    return Allowance(limit.per_reward, max(limit.per_day - used, 0))
