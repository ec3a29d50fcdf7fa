"""Which earning rules run on which days of a month, with the changes that are scheduled."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby, pairwise

from services.base import bounds
from services.base.days import Month
from services.program.current import Program
from services.program.earning_terms import MINUTES_A_DAY, EarningTerms
from services.reports.periods import Period


@dataclass(frozen=True)
class Run:
    rule_id: int
    terms: EarningTerms  # the last version that runs in the month
    days: list[str]  # for each: "all", "part" or "none"

    @property
    def in_words(self) -> str:
        """Such as "1–7, 12"."""
        spans = []
        for runs, group in groupby(enumerate(self.days, 1), lambda each: each[1] != "none"):
            first, *rest = (number for number, _ in group)
            if runs:
                spans.append(f"{first}–{rest[-1]}" if rest else str(first))
        return ", ".join(spans)


def days_of(month: Month) -> list[date]:
    return [date.fromisoformat(day) for day in Period.of_month(month).each_day()]


def runs(program: Program, month: Month) -> list[Run]:
    found, days = [], days_of(month)
    for rule_id, versions in program.earning.timelines().items():
        minutes, last = [set[int]() for _ in days], None
        changes = [*(each.starts_at or -bounds.MAX_ID for each in versions), bounds.MAX_ID]
        for version, within in zip(versions, pairwise(changes), strict=True):
            for day, covered in zip(days, minutes, strict=True) if version.terms.is_active else ():
                if more := version.terms.minutes_on(day, program.zone, within):
                    covered |= more
                    last = version.terms
        if last:
            shares = {0: "none", MINUTES_A_DAY: "all"}
            found.append(Run(rule_id, last, [shares.get(len(each), "part") for each in minutes]))
    return found
