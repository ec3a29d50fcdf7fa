"""Instants as days and wall-clock times in a time zone."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + instant * _MILLISECOND).astimezone(zone)


def to_instant(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def day_of(instant: int, zone: tzinfo) -> date:
    return to_datetime(instant, zone).date()


def start_of(day: date, zone: tzinfo) -> int:
    return to_instant(datetime.combine(day, time(), zone))


def end_of(day: date, zone: tzinfo) -> int:
    """The first instant of the next day, which is not always 24 hours on."""
    return start_of(day + timedelta(days=1), zone)


def midnight_before(instant: int, zone: tzinfo) -> int:
    return start_of(day_of(instant, zone), zone)
