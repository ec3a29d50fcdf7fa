"""How many points a member of staff may move on their own say."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sqlalchemy import ColumnElement, and_, or_, select

from models.base import db
from models.desk import Adjustment, AdjustmentKind
from models.members import AccountStatus, Member
from services.base import calendar, clock
from services.base.actors import Actor
from services.base.database.statements import total
from services.program.current import Program

# For each person who gains, the points that they gain, by where those come from.
Gains = Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class Size:
    """An act, as limits measure it."""

    points: int = 0  # created or destroyed; against `per_day`, whatever the sign
    largest: int = 0  # against `per_reward`
    gains: Gains = field(default_factory=dict)  # against `per_move`
    undoes: Adjustment | None = None  # whoever was charged for that today may undo it freely
    always_waits: str | None = None  # why it needs a second person, however small

    @property
    def moved(self) -> int:
        """The points put in other hands, each counted once."""
        return sum({k: n for gained in self.gains.values() for k, n in gained.items()}.values())


@dataclass(frozen=True)
class Allowance:
    per_reward: int | None = None
    left_today: int | None = None
    per_move: int | None = None

    def shortfall(self, program: Program, points: int, largest: int, moved: int = 0) -> str | None:
        """Why this does not cover the amount, or None if it does. Both signs count."""
        write = program.formats
        if self.per_reward is not None and largest > self.per_reward:
            return f"Your limit is {write.points(self.per_reward)} at a time."
        if self.left_today is not None and abs(points) > self.left_today:
            return f"You have {write.points(self.left_today)} left today."
        if self.per_move is not None and moved > self.per_move:
            most = write.number(self.per_move)
            return f"This moves {write.points(moved)}, and your limit is {most}."
        return None


def allowance_of(program: Program, actor: Actor) -> Allowance:
    limits = program.settings.staff_limits.items()
    limit = next((each for role, each in limits if role == actor.role), None)
    if limit is None or limit.per_day is None:
        return Allowance(limit.per_reward, None, limit.per_move) if limit else Allowance()
    reopened = and_(  # which undoes a closing that wrote nothing off
        Adjustment.kind == AdjustmentKind.CLOSE,
        Adjustment.transaction_id.is_(None),
        Adjustment.member.has(Member.status != AccountStatus.CLOSED),
    )
    used = db.session.scalars(
        select(total(Adjustment.charged)).where(_charged_today(program, actor), ~reopened)
    ).one()
    per_move = limit.per_day if limit.per_move is None else limit.per_move
    return Allowance(limit.per_reward, max(limit.per_day - used, 0), per_move)


def why_not_alone(program: Program, size: Size, actor: Actor) -> str | None:
    """Why this person's own act must wait for approval, or None."""
    if is_own_mistake(program, size, actor):
        return None
    allowance = allowance_of(program, actor)
    why = size.always_waits or allowance.shortfall(program, size.points, size.largest, size.moved)
    if why or allowance.per_move is None or not size.moved:
        return why
    if (together := _with_earlier_gains(program, size, actor)) > allowance.per_move:
        write = program.formats
        return (
            f"With what you moved to the same member today, this makes {write.points(together)}, "
            f"and your limit is {write.number(allowance.per_move)}."
        )
    return None


def is_own_mistake(program: Program, size: Size, actor: Actor) -> bool:
    """Whether it only takes back what this person was charged for today."""
    if size.undoes is None or abs(size.points) > size.undoes.charged:
        return False
    query = select(Adjustment.id).filter_by(id=size.undoes.id).where(_charged_today(program, actor))
    return db.session.scalar(query) is not None


def give_back(adjustment: Adjustment, points: int) -> None:
    """Return to the day's budget what has been undone, and never more than it was charged."""
    adjustment.charged -= min(abs(points), adjustment.charged)


def _charged_today(program: Program, actor: Actor) -> ColumnElement[bool]:
    now = clock.now()
    midnight = calendar.midnight_before(now, program.zone)
    return and_(
        Adjustment.charged_to_id == actor.user_id,
        Adjustment.decided_at >= min(midnight, now - clock.DAY),
        # A manager can change the time zone, which must not start their day afresh.
        or_(Adjustment.decided_at >= midnight, Adjustment.time_zone != program.zone.key),
    )


def _with_earlier_gains(program: Program, size: Size, actor: Actor) -> int:
    """The most that one person gains from this act and today's, so that splitting gains nothing."""
    earlier = db.session.scalars(
        select(Adjustment.gains).where(
            _charged_today(program, actor), Adjustment.moved > 0, Adjustment.decided_by_id.is_(None)
        )
    ).all()
    most = 0
    for gainer, gained in size.gains.items():
        sources = dict(gained)
        for gains in earlier:
            for source, points in (gains or {}).get(gainer, {}).items():
                sources[source] = max(points, sources.get(source, 0))
        most = max(most, sum(sources.values()))
    return most
