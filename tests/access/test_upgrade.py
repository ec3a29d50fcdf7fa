"""What version 0.1 stored about partners, staff and webhooks."""

from services.access import idempotency, users
from services.base import clock
from services.base.database import schema
from services.events import webhooks
from services.operations import housekeeping

KEYS = {'"alone"': 1, "k": 60, '"k"': 1, r'"a\"b\\"': 1, '""': 1}  # with their ages in hours


def test_keys_stay_known_and_webhooks_get_no_new_type(new_desk, engine):
    desk, now = new_desk(engine), clock.now()
    with desk.context():
        schema.migrate("0002")
    for key, age in KEYS.items():
        desk.sql(
            "INSERT INTO idempotency_records (partner_id, key, fingerprint, answer, created_at) "
            "VALUES (1, :key, 'same', :key, :at)",
            key=key,
            at=now - age * clock.HOUR,
        )
    desk.sql("INSERT INTO webhooks (url, secret, created_at) VALUES ('http://127.0.0.1:9', 's', 1)")
    desk.sql(
        "INSERT INTO users (username, username_key, role, password_hash, created_at, "
        "totp_required, recovery_code_hashes) VALUES ('Al', 'al', 'csr', 'x', 1, false, '[]')"
    )
    desk.sql("INSERT INTO audit_log (created_at, actor, action) VALUES (7, 'Al', 'user.signed_in')")
    desk.run("init")

    with desk.context():
        housekeeping.prune(clock.HOUR)
        for sent, first in {**{key: key for key in KEYS}, "alone": '"alone"'}.items():
            assert idempotency.once(1, sent, "same", lambda: b"again") == (first.encode(), True)
        assert users.get("al").last_seen_at == 7
        assert webhooks.get(1).event_types == [
            "BALANCE_UPDATE",
            "REDEMPTION_PREFERENCE",
            "REDEMPTION_THRESHOLD_REACHED",
        ]
