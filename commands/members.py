"""Merging two members."""

import click

from commands.support import open_app, print_json
from models.members import Member
from services.base.actors import OPERATOR
from services.base.refusals import Reason, Refusal
from services.members import card_numbers, lookup, merges


@click.command()
@click.argument("card", metavar="FROM")
@click.argument("into_card", metavar="INTO")
def merge(card: str, into_card: str) -> None:
    """Merge one member into another, by their card numbers.

    INTO gets the points, vouchers, tier progress and cards of FROM. It cannot be undone.
    """
    open_app()
    member, into = _holder_of(card), _holder_of(into_card)
    is_one_card = card_numbers.find(card) == card_numbers.find(into_card)
    if is_one_card or (member is into and not into.has_merged):
        raise Refusal(Reason.INVALID, f"{card} and {into_card} are cards of the same account.")
    made, into = merges.merge(member.id, into.id, OPERATOR), lookup.by_id(into.id)
    print_json(
        {
            "merged": made is not None,
            "account_id": into.account_id,
            "loyalty_id": into.loyalty_id,
            "balance": into.balance,
        }
    )


def _holder_of(card: str) -> Member:
    if (member := lookup.by_card(card)) is None:
        raise Refusal(Reason.MEMBER_NOT_FOUND, f"No member has the card {card}.")
    return member
