import os
import pty
from pathlib import Path

import pytest

from services.base import config
from services.base.refusals import Refusal
from tests.harness.desk import DATA, PASSWORD
from tests.harness.server import free_port, pointdesk

PROGRAM = (DATA / "program.toml").read_text()


def apply(desk, text, *options, fails=False):
    return desk.run("program", "apply", "-", *options, stdin=text, fails=fails)


def test_an_exported_program_applies_again_with_no_change(desk, engine, new_desk):
    exported, copy = desk.run("program", "export").stdout, new_desk(engine)
    assert apply(desk, exported).stdout == "No change.\n"
    copy.run("init")
    applied = apply(copy, exported)

    assert copy.run("program", "export").stdout == exported
    assert "STORES AT_TILL is offered at FUEL, where no active DEFAULT rule" in applied.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("max_reward", "max_rewrad", "limits.max_rewrad: This key is unknown"),
        ("[limits]", "[limits", "not valid TOML"),
        ("100000", "1.5", "limits.max_reward"),
        ('"15m"', '"15"', "redeemers.1.hold"),
        ("merchant_id = 2", "merchant_id = 1", "merchant id 1 is used more than once"),
        ("id = 3\nmerchant_id = 1", "id = 7\nmerchant_id = 1", "Rule 3 is already active"),
        ("id = 3\nmerchant_id = 1", "id = 7\nmerchant_id = 8", "rules.2.merchant_id"),
    ],
)
def test_a_bad_program_file_changes_nothing(desk, old, new, cause):
    before = desk.run("program", "export").stdout
    text = PROGRAM.replace("Corner Club", "Renamed").replace(old, new)
    assert cause in apply(desk, text, fails=True).stderr
    assert desk.run("program", "export").stdout == before


def test_apply_never_overwrites_a_rule_and_a_dry_run_changes_nothing(desk):
    text = PROGRAM.replace("minimum = 500", "minimum = 100").replace("100000", "5")
    assert "Would change: limits" in apply(desk, text, "--dry-run").stdout
    assert desk.till("1003").reward(6).status == 200

    assert "Rule 1 exists and differs" in apply(desk, text).stderr
    assert [desk.till("1003").reward(6).status, desk.till("1003").reserve(100).status] == [400, 400]


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        ("user add CY --role csr --password-stdin", PASSWORD, "already a user"),
        ("user add new --role csr --password-stdin", "short", "at least 12 characters"),
        ("user add a:b --role csr --password-stdin", PASSWORD, "colons"),
        ("user disable nobody", None, "no user nobody"),
        ("partner add tills", None, "already a partner"),
        ("partner add new --issuer NOPE", None, "NOPE is not among"),
        ("partner add \udcff", None, "not valid UTF-8"),
        ("partner revoke \x1b[2J", None, "no partner \\x1b[2J"),
        ("webhook remove 4", None, "no webhook 4"),
        ("import members missing.csv", None, "does not exist"),
        ("backup missing/b", None, "no folder missing"),
        ("demo", None, "not the demo's"),
    ],
)
@pytest.mark.engine("sqlite")
def test_a_refusal_names_its_cause(desk, arguments, stdin, cause):
    port = ["--port", str(free_port())] if arguments == "demo" else []
    result = desk.run(*arguments.split(), *port, stdin=stdin, fails=True)
    assert cause in result.stderr and not result.stdout


def test_a_locked_out_user_is_let_back_in(desk):
    desk.run("user", "disable", "ada")
    assert "disabled" in desk.run("user", "list").stdout
    desk.run("user", "enable", "ada")
    desk.run(
        "user",
        "reset",
        "ada",
        "--password-stdin",
        "--second-factor",
        stdin="a whole new password\n",
    )
    assert desk.console().sign_in("ada", "a whole new password").is_signed_in


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DATABASE_URL", "mysql://x"),
        ("DATABASE_URL", "postgresql://h:port/x"),
        ("DATABASE_URL", "postgresql://h1:1,h2:port/x"),
        ("DATABASE_URL", "postgresql://h1:1,,h2:2/x"),
        ("REPLICA_URL", "postgresql://h/x"),
        ("SECRET_KEY", "short"),
        ("IDLE_MINUTES", "0"),
        ("HTTPS", "yes"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, name, value):
    with pytest.raises(Refusal, match=f"POINTDESK_{name}"):
        config.load({"POINTDESK_INSTANCE": str(tmp_path), f"POINTDESK_{name}": value})


def test_every_setting_is_documented():
    page = Path("docs/settings.md").read_text()
    assert [name for name in config.SETTINGS if f"`{name}`" not in page] == []


@pytest.mark.engine("sqlite")
def test_an_import_shows_progress_on_a_terminal(desk):
    screen, terminal = pty.openpty()
    pointdesk(desk.environ, "import", "members", DATA / "members.csv", stderr=terminal)
    assert b"12/12" in os.read(screen, 4096)
    os.close(screen), os.close(terminal)
