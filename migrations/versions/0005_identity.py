"""Cards however they are grouped, more search terms, what staff did by hand, and erasure's key."""

import re
import secrets
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
BATCH = 2000
BY_HAND = ("household_by_hand", "privilege_by_hand", "email_book_by_hand")
FILLERS = re.compile("[\u034f\u115f\u1160\u2800\u3164\uffa0\ufe00-\ufe0f]")
UNSPACED = re.compile(
    "([\u3005\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3\uf900-\ufaff\U00020000-\U000323af])"
)
PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"}
)


def upgrade() -> None:
    for name in BY_HAND:
        op.add_column(
            "members", sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())
        )
    op.create_table(
        "card_keys",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("loyalty_id", sa.Text, sa.ForeignKey("cards.loyalty_id"), primary_key=True),
    )
    op.create_table("erased_identifiers", sa.Column("digest", sa.Text, primary_key=True))
    op.create_table("erasure_key", sa.Column("secret", sa.Text, primary_key=True))
    _run("INSERT INTO erasure_key VALUES (:secret)", [{"secret": secrets.token_hex(32)}])
    _read_cards()
    _read_members()
    _mark_work_by_hand()


def _run(sql: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        op.get_bind().execute(sa.text(sql), rows)


def _batches(
    table: str, key: str, *columns: Any, where: str = "1 = 1"
) -> Iterator[Sequence[sa.Row[Any]]]:
    order = sa.column(key)
    query = sa.select(order, *columns).select_from(sa.table(table)).where(sa.text(where))
    query = first = query.order_by(order).limit(BATCH)
    while rows := op.get_bind().execute(query).all():
        yield rows
        query = first.where(order > rows[-1][0])


def _add_terms(terms: list[tuple[str, int]]) -> None:
    _run(
        "INSERT INTO search_terms (term, member_id) VALUES (:term, :id) ON CONFLICT DO NOTHING",
        [{"term": term, "id": member_id} for term, member_id in sorted(terms) if term],
    )


def _read_cards() -> None:
    for rows in _batches("cards", "loyalty_id", sa.column("member_id")):
        keys = [{"key": key, "card": card} for card, _ in rows if (key := _key_of(card)) != card]
        _run("INSERT INTO card_keys (key, loyalty_id) VALUES (:key, :card)", keys)
        folded = [(_fold(card), member_id) for card, member_id in rows]
        _add_terms([("<" + card[::-1], member_id) for card, member_id in folded if len(card) > 4])


def _read_members() -> None:
    names = ("first_name", "last_name", "phone", "external_id", "email")
    for rows in _batches("members", "id", *map(sa.column, names)):
        terms = []
        for member_id, first, last, phone, external_id, email in rows:
            if phone:
                terms.append(("<" + phone[:0:-1], member_id))
            terms += [(term, member_id) for term in _name_terms(f"{first or ''} {last or ''}")]
            if external_id and (seen := _as_seen(external_id)) != external_id:
                _respell(member_id, "external_id", seen, external_id=seen)
            if email and (seen := _as_seen(email)) != email:
                _respell(member_id, "email_key", seen.lower(), email=seen, email_key=seen.lower())
        _add_terms(terms)


def _respell(member_id: int, unique: str, wanted: str, **values: str) -> None:
    """Drops what cannot be seen, unless that would make two members one."""
    settings = ", ".join(f"{name} = :{name}" for name in values)
    is_free = f"NOT EXISTS (SELECT 1 FROM members WHERE {unique} = :wanted)"
    if wanted:
        sql = f"UPDATE members SET {settings} WHERE id = :id AND {is_free}"
        _run(sql, [values | {"id": member_id, "wanted": wanted}])


def _mark_work_by_hand() -> None:
    """Replays the audit log. Where a list has since overwritten the work, there is none to keep."""
    columns = (*map(sa.column, ("member_id", "action", "subject")), sa.column("after", sa.JSON))
    where = "action IN ('household.changed', 'member.edited', 'member.enrolled')"
    for rows in _batches("audit_log", "id", *columns, where=where):
        marks: dict[str, dict[int, bool]] = {name: {} for name in BY_HAND}
        for _, member_id, action, subject, after in rows:
            changed = set(after or ())
            if action == "member.enrolled" and not (after or {}).get("email_book"):
                continue
            by_hand = not (subject or "").startswith("Updated from a list")
            if changed & {"household", "household_id"}:
                marks["household_by_hand"][member_id] = by_hand
            if changed & {"household", "household_id", "household_role", "can_redeem"}:
                marks["privilege_by_hand"][member_id] = by_hand
            if "email_book" in changed:
                marks["email_book_by_hand"][member_id] = by_hand
        for name, members in marks.items():
            values = [{"id": member_id, "mark": mark} for member_id, mark in members.items()]
            _run(f"UPDATE members SET {name} = :mark WHERE id = :id", values)


def _as_seen(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text.strip()
    visible = (c for c in FILLERS.sub("", text) if unicodedata.category(c) not in ("Cc", "Cf"))
    return "".join(visible).strip()


def _key_of(number: str) -> str:
    if number.isascii() and number.isalnum():
        return number
    seen = re.sub(r"\s", " ", _as_seen(number))
    digits = re.sub(r"[\s\-\u2010-\u2015\u2212]", "", unicodedata.normalize("NFKC", seen))
    return digits if re.fullmatch("[0-9]{8,}", digits) else seen


def _fold(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKD", _as_seen(text).casefold()).translate(PLAIN_LETTERS)
    return re.sub(r"[\W_]+", "", text.lower())[:80]


def _name_terms(name: str) -> set[str]:
    """Those that start inside a Chinese, Japanese or Korean name."""
    if name.isascii():
        return set()
    apart = UNSPACED.sub(r" \1 ", unicodedata.normalize("NFKC", name))
    words = [word for word in map(_fold, re.split(r"[\s,-]+", apart)) if word][:16]
    return {"".join(words[n:] + words[:n])[:80] for n in range(len(words))}
