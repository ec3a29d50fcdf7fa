"""Who pays what when a household redeems."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from services.base import bounds
from services.base.refusals import Reason, Refusal
from services.ledger import merged
from services.ledger.accounts import Account
from services.members import card_numbers
from services.program.current import Program
from services.program.settings import HOUSEHOLD_LOGICS, REQUEST_DEFINED
from services.redeeming.offers import Offer


class Named(NamedTuple):
    name: str  # as the request had it, which for a stolen card is not its replacement
    points: int


def split(amount: int, weights: Sequence[int]) -> list[int]:
    """Parts in proportion that add up exactly: largest remainder, ties to the earlier weight."""
    whole = sum(weights)
    parts = [amount * weight // whole for weight in weights]
    by_remainder = sorted(range(len(parts)), key=lambda n: -(amount * weights[n] % whole))
    for position in by_remainder[: amount - sum(parts)]:
        parts[position] += 1
    return parts


class Pool(list[Account]):
    """Accounts whose points can be spent together, oldest first."""

    @classmethod
    def of_household(cls, household: Sequence[Account]) -> "Pool":
        return cls(each for each in household if each.bar_to_redeeming() is None)

    @classmethod
    def open_to(cls, member: Account, household: Sequence[Account]) -> "Pool":
        return cls.of_household(household) if member.draws_on_household else cls([member])

    @property
    def balance(self) -> int:
        return sum(each.balance for each in self)

    @property
    def available(self) -> int:
        return sum(each.available for each in self)


def require_known_logic(program: Program) -> None:
    if (logic := program.settings.households.logic) not in HOUSEHOLD_LOGICS:
        why = f"The program's household logic, {logic}, is not supported."
        raise Refusal(Reason.UNSUPPORTED_LOGIC, why)


def check_named(
    program: Program,
    member: Account,
    household: Sequence[Account],
    named: Mapping[str, int | None],
    offer: Offer,
) -> dict[int, Named]:
    """Each part by member id, from contributions keyed by account id or loyalty id."""
    if not all(points and points > 0 for points in named.values()):
        why = "Each contribution must be a whole number of points above zero."
        raise Refusal(Reason.CONTRIBUTION_NOT_POSITIVE, why)
    if member.household_id is None:
        raise Refusal(Reason.NO_HOUSEHOLD, "The member is not in a household.")

    known = _contributors(household, named)
    if outsiders := ", ".join(key for key in named if key not in known):
        why = f"These are not in the household: {outsiders}."
        raise Refusal(Reason.CONTRIBUTOR_OUTSIDE_HOUSEHOLD, why, subject=outsiders)
    parts: dict[int, Named] = {}
    for key, points in named.items():
        name, earlier = parts.get(known[key], (key, 0))
        parts[known[key]] = Named(name, earlier + (points or 0))

    if not member.is_primary:
        why = "Only the primary member may say who contributes."
        raise Refusal(Reason.SECONDARY_CONTRIBUTION, why)
    if set(parts) != {member.id} and program.settings.households.logic != REQUEST_DEFINED:
        why = "This program splits a household's redemptions in proportion."
        raise Refusal(Reason.SECONDARY_CONTRIBUTION, why)
    if (given := sum(part.points for part in parts.values())) != offer.points:
        write = program.formats
        raise Refusal(
            Reason.CONTRIBUTIONS_MISS_CATALOGUE
            if offer.points == offer.catalogue_points
            else Reason.CONTRIBUTIONS_MISS_AMOUNT,
            f"The contributions come to {write.points(given)}, not {write.number(offer.points)}.",
        )
    require_eligible(member, [each for each in household if each.id in parts], parts)
    return parts


def _contributors(household: Sequence[Account], names: Iterable[str]) -> dict[str, int]:
    """The member id for each name that is of someone in the household."""
    ids = {each.account_id: each.id for each in household}
    ids |= {each.account_id: each.into_id for each in merged.formers_of(*household)}
    known = {name: ids[seen] for name in names if (seen := bounds.as_seen(name).lower()) in ids}
    if cards := [name for name in names if name not in known]:
        for name, matches in card_numbers.find_all(cards).items():
            if any(each.member_id in ids.values() for each in matches):
                known[name] = card_numbers.only(name, matches).member_id
    return known


def require_eligible(
    member: Account, contributors: Sequence[Account], named: Mapping[int, Named] | None = None
) -> None:
    if refusal := member.bar_to_redeeming():
        raise refusal
    for each in contributors:
        if refusal := each.bar_to_redeeming():
            name = named[each.id].name if named else each.account_id
            why = f"The contributor {name} cannot redeem. {refusal.sentence}"
            raise Refusal(refusal.reason, why, subject=refusal.subject)


def fund(
    program: Program,
    member: Account,
    pool: Pool,
    points: int,
    named: Mapping[int, Named] | None,
) -> list[tuple[Account, int]]:
    """Each contributor's part. Nobody is overdrawn, and nobody has a part of zero."""
    write = program.formats
    if named:
        parts = [named[each.id].points if each.id in named else 0 for each in pool]
        for each, part in zip(pool, parts, strict=True):
            if part > each.available:
                has = write.points(each.available)
                why = f"The contributor {named[each.id].name} has {has} available."
                raise Refusal(Reason.INSUFFICIENT_HOUSEHOLD_FUNDS, why)
    elif points > pool.available:
        reason, who = Reason.INSUFFICIENT_FUNDS, "member"
        if member.draws_on_household:
            reason, who = Reason.INSUFFICIENT_HOUSEHOLD_FUNDS, "household"
        raise Refusal(reason, f"The {who} has {write.points(pool.available)} available.")
    else:
        parts = split(points, [each.available for each in pool])
    return [(each, part) for each, part in zip(pool, parts, strict=True) if part]
