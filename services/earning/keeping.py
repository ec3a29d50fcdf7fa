"""What is left of a purchase after a return, and what that keeps. It reads no database."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction

from services.base.refusals import Reason, Refusal
from services.earning import engine
from services.earning.baskets import THOUSANDTHS, Basket, Exact, Facts, Line, fold
from services.earning.engine import Miss, Outcome
from services.program.earning_terms import EarningRule

Lines = tuple[Line, ...]
Awards = dict[int, int]  # points by rule id, for those that pay

_ON_LESS = (None, Miss.GROUP, Miss.TOO_LITTLE)


def awards_of(outcomes: Sequence[Outcome]) -> Awards:
    return {each.rule.rule_id: each.points for each in outcomes if each.points}


def open_after(outcomes: Sequence[Outcome]) -> list[int]:
    """The versions that could pay on less of the basket. Group losers are among them."""
    return [each.rule.version_id for each in outcomes if each.miss in _ON_LESS]


def kept_awards(
    kept: Basket, rules: Sequence[EarningRule], had: Awards, tier: str, zone: tzinfo
) -> Awards:
    """What the kept part would have earned, or what it had if that is less.

    A rule with `times` cannot start to pay now: its turn may have gone to another purchase.
    """
    open_to_it = [each for each in rules if not each.terms.times or each.rule_id in had]
    would_earn = awards_of(engine.earn(kept, open_to_it, Facts(tier), zone))
    return would_earn if sum(would_earn.values()) <= sum(had.values()) else had


def less_items(lines: Lines, quantities: Mapping[str, int]) -> Lines:
    """That share of what is kept of each sku goes, from every line that has it."""
    shares: dict[str, Exact] = defaultdict(lambda: 1)
    kept: dict[str, Exact] = defaultdict(int)
    for line in lines:
        kept[fold(line.sku)] += line.quantity
    for sku, quantity in quantities.items():
        if (staying := Fraction(kept[sku] - quantity)) < 0:
            left = Fraction(kept[sku], THOUSANDTHS)
            raise exceeds(
                f"It has {Decimal(left.numerator) / left.denominator:f} of {sku.upper()} left."
            )
        shares[sku] = staying / kept[sku]
    scaled = ((line, shares[fold(line.sku)]) for line in lines)
    return tuple(
        replace(line, quantity=line.quantity * share, amount=line.amount * share)
        for line, share in scaled
        if share
    )


def less_money(lines: Lines, minor: int) -> Lines:
    """From all lines in proportion. Quantities stay, unless it is all the money that is left."""
    left = Fraction(sum(line.amount for line in lines))
    if abs(left - minor) < 1:
        return ()
    if minor > left:
        raise exceeds("That is more money than is left of it.")
    return tuple(replace(line, amount=line.amount * (1 - Fraction(minor) / left)) for line in lines)


def share_returned(sold: Lines, kept: Lines) -> Exact:
    whole = sum(line.amount for line in sold)
    if not whole:
        return 0 if kept else 1
    return 1 - Fraction(sum(line.amount for line in kept)) / whole


def exceeds(why: str) -> Refusal:
    return Refusal(Reason.RETURN_EXCEEDS, f"The return exceeds what is left of the purchase. {why}")
