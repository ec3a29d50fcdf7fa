"""How an operator learns that something is wrong: `doctor`, the dashboard and the metrics."""

import re
from pathlib import Path

import pytest

from services.base import clock
from services.operations import housekeeping, jobs
from tests.harness.desk import advance
from tests.harness.server import free_port, wait_until


def findings(desk, level, fails):
    lines = desk.run("doctor", fails=fails).stdout.splitlines()
    return " ".join(line.split(maxsplit=1)[1] for line in lines if line.startswith(level))


def scrape(node):
    return node.app.test_client().get("/metrics", headers={"Authorization": "Bearer scrape"}).text


def warnings_for(desk, user):
    return " ".join(desk.console(user).get("/").texts("[aria-labelledby=health] li"))


@pytest.mark.engine("sqlite")
def test_doctor_says_what_is_in_use_and_what_is_still_to_do(desk, new_desk, tmp_path):
    folder = desk.app.instance_path
    told = desk.run("doctor").stdout
    assert f"Instance  {folder}\nDatabase  {folder}/pointdesk.db\n" in told
    warned = findings(desk, "warning", fails=False)
    assert re.fullmatch("Last backup.*Background work: It has never run.*", warned)
    assert "pointdesk init" in findings(new_desk("sqlite"), "problem", fails=True)

    desk.run("backup", tmp_path / "b")
    with desk.serve("--workers", 2):
        wait_until(lambda: len(desk.sql("SELECT * FROM jobs, nodes")) == 3 * 2)
        assert findings(desk, "warning", fails=False) == warnings_for(desk, "ada") == ""
    assert "Every running node has this one" in findings(desk, "ok", fails=False)

    advance(-clock.HOUR)
    assert "Clock: The newest record is" in findings(desk, "problem", fails=True)
    advance(9 * clock.DAY)
    assert "Last backup: It was taken 8 days" in findings(desk, "warning", fails=True)


@pytest.mark.engine("postgresql")
def test_doctor_checks_postgresqls_durability_and_clock(desk):
    assert findings(desk, "problem", fails=True).startswith("Durability: fsync is off")
    url = desk.environ["POINTDESK_DATABASE_URL"]
    careless = desk.variant(DATABASE_URL=f"{url}?options=-csynchronous_commit%3Doff&password=hush")
    assert "synchronous_commit is off" in findings(careless, "problem", fails=True)
    assert "hush" not in careless.run("doctor", fails=True).output

    with clock.stopped_at(clock.now() + 10 * clock.MINUTE):
        assert re.search("this machine is 9 min.* ahead", findings(desk, "problem", fails=True))
        careless.send("GET", "/healthz")
    assert re.search(r"process \d+ is 9 min.* ahead", findings(desk, "problem", fails=True))
    careless.disconnect()

    absent = desk.variant(DATABASE_URL=f"postgresql://postgres@127.0.0.1:{free_port()}/x")
    assert "cannot be used" in findings(absent, "problem", fails=True)


@pytest.mark.engine("sqlite")
def test_nodes_whose_secret_keys_differ_are_found(desk):
    with desk.variant(SECRET_KEY="another " * 5).serve("--workers", 1) as server:
        wait_until(lambda: len(desk.sql("SELECT * FROM jobs, nodes")) == 3)
        assert "differs from that of the running" in findings(desk, "problem", fails=True)
        node = desk.variant()  # as under another WSGI server, with no background work
        assert "secret keys differ" in warnings_for(node, "ada")
        assert "another" not in node.run("doctor", fails=True).output

        server.process.terminate(), server.process.wait()
        assert findings(desk, "problem", fails=False) == ""


def test_stalled_background_work_shows_everywhere(desk):
    node = desk.variant(METRICS_TOKEN="scrape")

    def stalled():
        return re.findall(r'pointdesk_background_stalled\{work="(\w+)"\} 1', scrape(node))

    def run_the_loops():
        with node.context():
            jobs.record_run(jobs.Work.WEBHOOKS), jobs.record_run(jobs.Work.IMPORTS)

    assert len(stalled()) == 3 and "never run" in warnings_for(node, "ada")
    assert warnings_for(node, "mia") == ""
    with node.context():
        housekeeping.run_if_due(clock.HOUR)
    run_the_loops()
    assert (stalled(), warnings_for(node, "ada")) == ([], "")

    advance(3 * clock.HOUR)
    run_the_loops()
    assert stalled() == ["housekeeping"]
    for told in (warnings_for(node, "ada"), findings(node, "problem", fails=True)):
        assert "stalled. Expiring points last ran 3 hours ago" in told
    node.disconnect()


@pytest.mark.engine("sqlite")
def test_metrics_add_up_under_any_server_and_outlast_an_outage(engine, new_desk):
    (first := new_desk(engine)).run("init")
    workers = [first.variant(METRICS_TOKEN="scrape") for _ in range(2)]
    counted = 'pointdesk_request_seconds_count{method="GET",route="/healthz",status="%d"} %d.0'
    for worker in (*workers, workers[0]):
        worker.send("GET", "/healthz")

    for text in map(scrape, workers):
        assert counted % (200, 3) in text and "pointdesk_database_up 1.0" in text
        assert len(re.findall(r'_bucket\{.*route="/healthz"', text)) == 11
    assert len(list(Path(first.app.instance_path, "metrics").iterdir())) == 2

    url = f"postgresql://postgres@127.0.0.1:{free_port()}/x"
    (cut_off := workers[0].variant(DATABASE_URL=url)).send("GET", "/healthz")
    assert counted % (503, 1) in scrape(cut_off) and "pointdesk_database_up 0.0" in scrape(cut_off)
