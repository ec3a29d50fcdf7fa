"""What the checks share. A check is a sentence, and a query for the rows that it is true of."""

from typing import Any

from sqlalchemy import ColumnElement, Select, func, select
from sqlalchemy.orm import aliased

from models.base import db
from models.members import Member
from services.base import clock

Check = tuple[str, Select[*tuple[Any, ...]]]


def card_of(member_id: Any) -> Any:
    member = aliased(Member)
    return select(member.loyalty_id).where(member.id == member_id).scalar_subquery()


def utc_day(instant: Any, shift: int = 0) -> ColumnElement[str]:
    """Zones differ from UTC by under a day, so a `shift` of one day either way bounds them all."""
    seconds = (instant + shift * clock.DAY) // 1000
    if db.engine.dialect.name == "sqlite":
        return func.date(seconds, "unixepoch")
    return func.to_char(func.timezone("UTC", func.to_timestamp(seconds)), "YYYY-MM-DD")


def is_not_day_of(day: Any, instant: Any) -> ColumnElement[bool]:
    return ~func.coalesce(day, "").between(utc_day(instant, -1), utc_day(instant, 1))
