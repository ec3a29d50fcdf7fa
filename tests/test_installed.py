"""The built wheel, installed outside the checkout, runs the demo and the documented examples."""

import json
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.harness.server import Server, loopback_session, process_environment

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.xdist_group("installed")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder / "venv")
    python = folder / "venv" / "bin" / "python"
    # It borrows this environment's libraries, but not the checkout that is linked into it.
    [packages] = (folder / "venv").glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    run = {"check": True, "capture_output": True, "cwd": folder}
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], **run)
    install = ["install", "--no-deps", "--ignore-installed", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", "--python", python, *install], **run)
    where = subprocess.run([python, "-c", "import app; print(app.__file__)"], text=True, **run)
    assert where.stdout.startswith(str(folder))

    environ = {"POINTDESK_INSTANCE": str(folder / "instance"), "POINTDESK_LOG_LEVEL": "WARNING"}
    with Server(environ, command=(python.with_name("pointdesk"), "demo")) as server:
        server.printed = server.log.read_text()
        server.secrets = json.loads((folder / "instance" / "demo.json").read_text())
        yield server
        subprocess.run(
            [python.with_name("pointdesk"), "verify"], env=process_environment(environ), **run
        )


def shell(script, **environ):
    environ = process_environment({"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1", **environ})
    return subprocess.run(
        ["sh", "-ec", script], env=environ, check=True, capture_output=True, text=True
    ).stdout


def test_each_printed_login_reaches_the_pages(demo):
    logins = re.findall(r"^  (?:admin|manager|csr|auditor) +(\w+) +(\S+)$", demo.printed, re.M)
    assert len(logins) == 5
    for username, password in logins:
        browser = loopback_session()
        token = re.search(r'csrf_token" value="(.*?)"', browser.get(f"{demo.url}/login").text)[1]
        form = {"username": username, "password": password, "csrf_token": token}
        page = browser.post(f"{demo.url}/login?next=/reservations", form).text
        assert "Harbour tills" in page
        for asset in re.findall(r'"(/static/.*?)"', page):
            assert browser.get(demo.url + asset).ok


def test_the_printed_commands_reward_reserve_and_redeem(demo):
    answers = shell(demo.printed[demo.printed.index("TOKEN=") :]).splitlines()
    assert json.loads(answers[-1])["message"] == "Redemption completed."


def test_the_partner_guide_runs_as_written(demo):
    blocks = re.findall(
        r"```(sh|json)\n(.*?)```", (ROOT / "docs/partner-guide.md").read_text(), re.S
    )
    script = "\n".join(text if kind == "sh" else "echo; echo ---" for kind, text in blocks)
    credentials = {name.upper(): demo.secrets[name] for name in ("client_id", "client_secret")}
    printed = shell(script, URL=demo.url, **credentials).split("---")[:-1]

    shown = [json.loads(text) for kind, text in blocks if kind == "json"]
    assert len(shown) > 5
    for expected, actual in zip(shown, map(json.loads, printed), strict=True):
        for name, value in expected.items():
            assert actual[name] == value or (value == "…" and actual[name])


def test_the_documented_rule_saves_and_a_second_run_keeps_the_data(demo):
    rule = json.loads(
        re.search(r"```json\n(.*?)```", (ROOT / "docs/rule-api.md").read_text(), re.S)[1]
    )
    manager = loopback_session()
    manager.auth = ("manager", demo.secrets["manager"])
    saved = manager.post(f"{demo.url}/ui/v1/updateRedemptionRule", json=rule).json()
    assert (saved["message"]["code"], saved["createdDateTime"]) == ("39", 1550083652000)

    demo.kill()
    demo.start()
    assert demo.log.read_text().count(demo.secrets["client_secret"]) == 4
    manager.close()
    assert manager.get(f"{demo.url}/ui/v1/getRedemptionRule/1").json()["numberOfPoints"] == 100
