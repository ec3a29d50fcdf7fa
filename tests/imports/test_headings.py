"""Which column is which, and what a cell says. None of this needs a database."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from services.base.formats import formats_for
from services.base.refusals import Refusal
from services.imports import amounts, dates, directions, footers
from services.imports.directions import Direction
from services.imports.headings import lay_out
from services.imports.kinds import KINDS
from services.imports.options import Options

CODES = {"business_unit": "GROCERY", "issuer_id": "SHOP", "reward_id": "PURCHASE"}


def laid_out(kind, headings, **options):
    headings = headings.split("|")
    return lay_out(KINDS[kind].columns, headings, [[] for _ in headings], Options(**options))


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("email|points", "email opening_balance"),
        ("Email|Points Balance|Points Spent|VIP Tier Name", "email opening_balance - tier"),
        ("Id|Email|Points Approved|Points Pending", "external_id email opening_balance -"),
        ("Email|Points Approved|Points Balance", "email - opening_balance"),
        (
            "customer_code|loyalty_balance|account_balance|mobile",
            "loyalty_id opening_balance - phone",
        ),
        ("user_id|user_email|points_balance", "external_id email opening_balance"),
        (
            "Member ID|Card No.|Available Points|Total Points",
            "external_id loyalty_id opening_balance -",
        ),
        ("E-Mail|Total Points", "email opening_balance"),
        (
            "loyaltyCardNumber|activePoints|lockedPoints|levelName",
            "loyalty_id opening_balance - tier",
        ),
        ("MembershipNumber|Contact: Email|Points_Balance__c", "loyalty_id email opening_balance"),
        ("Card #|Points (lifetime)|Points (pts)", "loyalty_id - opening_balance"),
        (
            "N° de carte|Nom|Prénom|Solde de points",
            "loyalty_id last_name first_name opening_balance",
        ),
        ("Nº carte fidélité|Nom|Tél.|Date d'expiration", "loyalty_id name phone expires_on"),
        ("Kundennr.|Kartennummer|Vorname|Name", "external_id loyalty_id first_name last_name"),
        ("E-Mail-Adresse|Punktestand|Gültig bis|Stufe", "email opening_balance expires_on tier"),
        (
            "Nº de tarjeta|Nombre|Apellidos|Puntos",
            "loyalty_id first_name last_name opening_balance",
        ),
        ("Correo electrónico|Nombre del cliente|Móvil|Saldo", "email name phone opening_balance"),
        ("loyalty_id|opening_balance|Points Balance|balance", "loyalty_id opening_balance - -"),
        ("loyalty_id|balance|Lifetime Points", "loyalty_id opening_balance -"),
        ("Email|Appointment|Point of Sale|Gift Card Balance", "email - - -"),
    ],
)
def test_a_customer_lists_headings_are_recognised(headings, columns):
    layout = laid_out("members", headings)
    assert layout.problem is None
    assert [name or "-" for name in layout.read_as] == columns.split()


@pytest.mark.parametrize(
    ("kind", "headings", "flag"),
    [
        ("members", "Card|Balance|Points Balance", "'Points Balance=opening_balance' or"),
        ("members", "Card|Points|Current Points", "'Current Points=opening_balance'"),
        ("members", "Card|Total Points|Points Spent", "'Total Points=opening_balance'"),
        ("members", "Card|Gesammelte Meilenpunkte", "'Gesammelte Meilenpunkte='"),
        ("members", "Holder|Points", "'HEADING=loyalty_id'"),
        ("rewards", "Card|Points|Posting day", "'Posting day=date'"),
        ("rewards", "Card|Points|Order Date|Sale Date", "'Sale Date=date'"),
        ("rewards", "Card|Points Earned|Points Redeemed", "'Points Redeemed='"),
    ],
)
def test_a_doubt_lists_the_headings_and_gives_the_flag(kind, headings, flag):
    problem = laid_out(kind, headings, constants=CODES if kind == "rewards" else {}).problem
    assert headings.replace("|", ", ") in problem.sentence and flag in problem.subject


def test_points_are_read_exactly_and_rounded_as_asked():
    for text, mark, down, nearest in [
        ("110.00000000000001", None, 110, 110),
        ("109.99999999999999", None, 110, 110),
        ("1,200.50", None, 1200, 1201),
        ("1.200,49", None, 1200, 1200),
        ("1 200 pts", None, 1200, 1200),
        ("-2.5", None, -2, -3),
        ("(2,4)", None, -2, -2),
        ("1.500", "comma", 1500, 1500),
        ("1.500", "point", 1, 2),
    ]:
        exact = amounts.exact(text, "points", mark)
        assert [amounts.whole(exact, text, "points", how) for how in ("down", "nearest")] == [
            down,
            nearest,
        ]
    with pytest.raises(Refusal, match="whole number"):
        amounts.whole(Decimal("0.5"), "0.5", "points", None)


def test_a_time_may_name_its_zone():
    write = formats_for("en-US", "America/Toronto")
    for text in (
        *("2026-03-04 10:00 EST", "Mar 4, 2026 7:00 AM PST", "04.03.2026 16:00 MEZ"),
        *("2026-03-04 15:00:00 UTC", "2026-03-04 10:00 -0500", "2026-03-04 17:00 GMT+2"),
        *("4 mars 2026 à 10h00", "4. März 2026 10:00 Uhr", "4 de marzo de 2026 09:00 CT"),
    ):
        found = dates.instant(dates.moment(text, "dmy", write), write.zone)
        assert found == datetime(2026, 3, 4, 15, tzinfo=UTC).timestamp() * 1000, text
    with pytest.raises(Refusal, match="IST does not say"):
        dates.moment("2026-03-04 10:00 IST", None, write)


def test_a_short_year_is_not_taken_for_a_day():
    def order_of(*texts):
        evidence = dates.Evidence(date(2026, 12, 1))
        for text in texts:
            evidence.note(text, 2)
        return evidence.settle()

    for doubtful in ("26-03-04", "26/03/04", "25-11-20"):
        with pytest.raises(Refusal, match=f"{doubtful} on line 2 is ambiguous"):
            order_of(doubtful)
    assert order_of("25.03.26") == order_of("26/03/25") == order_of("26-03-04", "30-03-04") == "dmy"


def test_a_rows_type_says_which_way_it_goes():
    for direction, texts in {
        Direction.TAKES: "Redeem|Points spent|DR|Einlösung|Canje|Débit|expired|Reward redemption",
        Direction.EARNS: "Earn|ADHOC_REWARD|Gutschrift|Crédit|Returning customer bonus",
        Direction.NO_REWARD: "VOID|OPENING_BALANCE",
        Direction.UNKNOWN: "Online|Type 7",
    }.items():
        assert {directions.of(text) for text in texts.split("|")} == {direction}


def test_a_total_is_told_from_a_member():
    for label in ("Grand total", "Summe", "3 Zeilen", "Exporté le 04/03/2026", "Page 1 of 2"):
        assert footers.is_one([label, "12"], [label]) and footers.is_one(["", label, "12"], [])
    assert not footers.is_one(["Total Fitness", "8"], ["8"])
    assert not footers.is_one(["Total Fitness", "gym@example.com"], ["gym@example.com"])
    assert not footers.is_remark(["VIP 001"], "1001", after_gap=True)
