"""The real server, as an operator meets it."""

import gzip
import json
import re
import select
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

from tests.harness.desk import PASSWORD, Desk, all_at_once
from tests.harness.server import loopback_session, pointdesk
from tests.harness.till import REWARD, over_http

pytestmark = pytest.mark.engine("sqlite")


def send_in_two_parts(connection, path, body, **headers):
    """The body follows its headers after a pause, as it can on any network."""
    connection.request("POST", path, headers={"Content-Length": str(len(body)), **headers})
    select.select([connection.sock], [], [], 0.3)
    connection.send(body)
    answer = connection.getresponse()
    answer.read()
    return answer


def test_a_connection_outlives_an_answer_that_did_not_need_the_body(desk):
    till = desk.till("1004")
    reward, bearer = f"/client/users/{till.session}/adhoc-reward", f"Bearer {till.token}"
    with desk.serve() as server, closing(HTTPConnection("127.0.0.1", server.port)) as connection:
        for status, path, body, token in (
            (401, reward, b"{}", "Bearer lapsed"),
            (404, "/client/nowhere", b"{}", bearer),
            (413, reward, b" " * 500_000, bearer),
            (200, reward, json.dumps(REWARD | {"rewardAmount": 5}).encode(), bearer),
        ):
            answer = send_in_two_parts(connection, path, body, Authorization=token)
            assert (answer.status, answer.will_close) == (status, False)

        connection.request("POST", reward, headers={"Content-Length": str(10**9)})
        answer = connection.getresponse()
        assert (answer.status, answer.will_close) == (401, True)


@pytest.mark.parametrize(
    "setting",
    [{"INSTANCE": "mistyped"}, {"DATABASE_URL": ""}, {"DATABASE_UR": "postgresql:///points"}],
)
def test_it_starts_no_new_instance_where_a_setting_may_be_wrong(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    desk = Desk({f"POINTDESK_{name}": value for name, value in setting.items()})
    assert "Run `pointdesk init`" in desk.run("serve", fails=True).stderr
    assert desk.sql("SELECT name FROM sqlite_master") == []


def test_a_port_is_never_shared(desk):
    with desk.serve() as server:
        second = pointdesk(desk.environ, "serve", "--port", server.port, check=False)
    assert second.returncode and "already in use" in second.stderr


def test_logs_are_json_with_the_request_id_and_no_secrets_or_contacts(desk):
    with desk.variant(LOG_LEVEL="DEBUG").serve() as server:
        send = over_http(server.url)
        till = desk.till(send=send)
        started = till.start_session("tom@example.com", "EMAIL")
        till.start_session("+14165550112", "PHONE_NUMBER")
        till.call("GET", "/client/tom@example.com?phone=14165550112")
        traced = send("GET", "/healthz", headers={"X-Request-Id": "from-the-proxy"})
        loopback_session().get(f"{server.url}/ui/v1/getRedemptionRule/1", auth=("mia", PASSWORD))

    text = server.log.read_text()
    lines = {line["request_id"]: line for line in map(json.loads, text.splitlines()[1:])}
    logged = lines[started.headers["X-Request-Id"]]
    assert (logged["status"], logged["actor"]) == (200, "tills")
    assert traced.headers["X-Request-Id"] == "from-the-proxy" and "from-the-proxy" in lines
    for private in (
        "tom@",
        "5550112",
        till.token,
        desk.partners["tills"]["client_secret"],
        PASSWORD,
    ):
        assert private not in text
    assert till.token not in str(desk.sql("SELECT * FROM access_tokens"))


def test_metrics_are_off_unless_configured_and_cover_every_worker(desk):
    assert desk.send("GET", "/metrics").status == 404
    with desk.variant(METRICS_TOKEN="scrape").serve("--workers", 2) as server:
        till, scraper = desk.till("1004", send=over_http(server.url)), loopback_session()
        all_at_once(*[lambda: till.reward(1)] * 12)
        assert scraper.get(f"{server.url}/metrics").status_code == 401
        text = scraper.get(f"{server.url}/metrics", headers={"Authorization": "Bearer scrape"}).text
    assert re.search(r'_count\{method="POST",route=".*adhoc-reward",status="200"\} 12\.0', text)
    assert "pointdesk_approvals_pending 0.0" in text


def test_the_instance_is_private_and_has_its_own_key(engine, new_desk):
    desks = [new_desk(engine) for _ in range(2)]
    desks[0].run("init")
    folder = Path(desks[0].app.instance_path)

    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())} == {0}
    assert desks[0].app.secret_key != desks[1].app.secret_key
    assert desks[0].sql("SELECT * FROM users") == []


def test_static_files_are_compressed_and_cached(desk):
    console = desk.console()
    address = console.get("/login").html.css_first("link[rel=stylesheet]").attributes["href"]
    answer = console.client.get(address, headers={"Accept-Encoding": "gzip"})

    assert b"Tabler" in gzip.decompress(answer.data)
    assert "immutable" in answer.headers["Cache-Control"] and "Cookie" not in answer.vary
    assert (
        console.client.get(address, headers={"If-None-Match": answer.headers["ETag"]}).status_code
        == 304
    )
    assert console.client.get("/static/../app.py").status_code == 404
