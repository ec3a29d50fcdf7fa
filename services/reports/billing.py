"""Who gave points, and who paid out for them."""

from collections import Counter, defaultdict
from typing import Any

from models.ledger import TransactionType
from services.reports.books import Books
from services.reports.periods import Period
from services.reports.tables import Amount, Table


def issuers(books: Books, period: Period) -> Table:
    rows = [
        (issuer, *(line[name] for name in ("count", "given", "taken", "voided", "net", "forgiven")))
        for [issuer], line in _given(books, period, "issuer_id").items()
    ]
    headings = ("Issuer", "Rewards", "Given", "Taken back", "Voided", "Net points", "Forgiven")
    note = (
        "Given includes purchases, and Taken back includes returns. An undo counts on its own day, "
        "with the points that had expired, as the issuer is no longer billed for them. Forgiven "
        "points were spent before their purchase was returned, so they stay in Net points."
    )
    return Table("By issuer", note, headings, rows)


def manual_rewards(books: Books, period: Period) -> Table:
    figures = ("count", "given", "taken", "net", "voided")
    rows = [
        (
            rep,
            issuer,
            reason or ("Purchase" if issuer else "Opening balance"),
            *(line[name] for name in figures),
        )
        for (rep, issuer, reason), line in _given(
            books, period, "rep", "issuer_id", "reward_id"
        ).items()
    ]
    headings = ("Rep", "Issuer", "Reason", "Rewards", "Given", "Taken", "Net points", "Voided")
    note = (
        "A reward, or a list's points, count for whoever asked for them, and so does their void. "
        "Net points are after voids."
    )
    return Table("Manual rewards", note, headings, rows, labels=3)


def redeemers(books: Books, period: Period) -> Table:
    lines: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for (redeemer, currency, kind), sums in books.sums(
        period, "redeemer_id", "currency", "type"
    ).items():
        if redeemer is not None:
            line, redeemed = lines[redeemer, currency], kind == TransactionType.REDEEM
            line["count"] += sums["transactions"] if redeemed else 0
            spent = -sums["restored" if kind == TransactionType.RETURN else "points"]
            line["points" if redeemed else "voided"] += spent
            line.update(net=spent, value=sums["value_minor"])
    rows = [
        (
            *key,
            *(line[name] for name in ("count", "points", "voided", "net")),
            Amount(line["value"], key[1]),
        )
        for key, line in lines.items()
    ]
    headings = (
        "Redeemer",
        "Currency",
        "Redemptions",
        "Points",
        "Voided",
        "Net points",
        "Net value",
    )
    note = "A redemption has the value fixed when it was reserved. Voided includes returns."
    return Table("By redeemer", note, headings, rows, labels=2)


def _given(books: Books, period: Period, *keys: str) -> dict[tuple[Any, ...], Counter[str]]:
    """For whatever has a value for the first key."""
    lines: dict[tuple[Any, ...], Counter[str]] = defaultdict(Counter)
    for (*key, kind, sign), sums in books.sums(period, *keys, "type", "sign").items():
        if key[0] is None:
            continue
        line, points = lines[tuple(key)], sums["points"] + sums["waived"]
        points -= sums["restored"] + sums["owed"]
        line.update(net=points, forgiven=sums["forgiven"])
        if kind == TransactionType.VOID:
            line["voided"] += points
        elif kind == TransactionType.RETURN:
            line["taken"] += points
        else:
            line["count"] += sums["transactions"]
            line["given" if sign > 0 else "taken"] += points
    return lines
