"""Each process says that it is running, so that nodes which disagree can be found."""

import hmac
import os
import socket
from collections.abc import Sequence

from sqlalchemy import delete, select, text

from models.base import db
from models.operations import Node
from services.base import clock
from services.base.config import Config
from services.base.database.statements import upsert
from services.base.database.transactions import transactional

EVERY_SECONDS = 30
GONE_AFTER = 3 * EVERY_SECONDS * clock.SECOND

_DATABASE_TIME = text("SELECT CAST(extract(epoch FROM clock_timestamp()) * 1000 AS bigint)")


@transactional
def announce(config: Config) -> None:
    ahead = clock_ahead()
    facts = {"key_digest": key_digest(config), "clock_ahead": ahead, "seen_at": clock.now() - ahead}
    db.session.execute(
        upsert(db.engine.dialect, Node)
        .values(name=_own_name(), **facts)
        .on_conflict_do_update(index_elements=["name"], set_=facts)
    )


@transactional
def leave() -> None:
    db.session.execute(delete(Node).filter_by(name=_own_name()))


def running() -> Sequence[Node]:
    since = clock.now() - clock_ahead() - GONE_AFTER
    return db.session.scalars(select(Node).where(Node.seen_at > since).order_by(Node.name)).all()


def key_digest(config: Config) -> str:
    """Tells two keys apart, and gives neither away."""
    return hmac.digest(config.secret_key.encode(errors="replace"), b"node", "sha256").hex()[:8]


def clock_ahead() -> int:
    """Of the database's. What the round trip could account for is left out."""
    if db.engine.dialect.name == "sqlite":
        return 0
    before = clock.now()
    theirs: int = db.session.execute(_DATABASE_TIME).scalar_one()
    return min(max(theirs, before), clock.now()) - theirs


def _own_name() -> str:
    return f"{socket.gethostname()} process {os.getpid()}"
