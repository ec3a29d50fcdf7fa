"""The link that `serve` prints while there is no admin."""

import re

import pytest

from services.access import first_admin
from services.base import clock
from tests.harness.desk import PASSWORD, advance, all_at_once
from tests.harness.server import loopback_session
from tests.operations.test_path_prefix import PREFIX, browser_behind_a_proxy, token_on

TYPED = {"username": "nora", "password": PASSWORD, "again": PASSWORD}


@pytest.fixture
def empty(engine, new_desk):
    (desk := new_desk(engine)).run("init")
    return desk


def new_link(desk):
    with desk.context():
        return f"/welcome?token={first_admin.new_token()}"


def works(desk, link):
    return desk.console().get(link).path == link


def staff(desk):
    return desk.sql("SELECT username, role FROM users")


@pytest.mark.engine("sqlite")
def test_serve_prints_the_link_and_keeps_it_out_of_the_log_and_the_database(empty):
    with empty.variant(LOG_LEVEL="INFO").serve("--workers", 2) as server:
        [(link, token)] = re.findall(
            rf"({server.url}/welcome\?token=(\w+))", server.log.read_text()
        )
        with loopback_session() as browser:
            landed = browser.post(link, TYPED | {"csrf_token": token_on(browser.get(link))})
    assert landed.url == f"{server.url}/setup"
    assert server.log.read_text().count(token) == 1 and '"/welcome"' in server.log.read_text()
    assert not any(token.encode() in f.read_bytes() for f in server.log.parent.glob("*/*.db*"))
    assert staff(empty) == [("nora", "admin")]


def test_of_those_who_come_at_once_by_any_nodes_link_one_becomes_admin(empty):
    links = [new_link(empty), new_link(empty)]
    pages = [empty.console().get(link) for link in links * 2]
    assert "differ" in pages[0].submit(**TYPED | {"again": "other"}).errors["again"]
    assert "password" in pages[0].submit(username="nora", password="short", again="short").errors

    def claims(number):
        return lambda: pages[number].submit(**TYPED | {"username": f"nora{number}"}).path

    assert all_at_once(*map(claims, range(4))).count("/setup") == 1
    assert len(staff(empty)) == len(empty.audited("user.added")) == 1
    assert "already has an admin" in empty.console().get(links[1]).text


@pytest.mark.engine("sqlite")
def test_a_link_lasts_three_days_and_ends_for_good_with_any_admin(empty):
    old = new_link(empty)
    assert "no admin yet" in empty.console().get("/").text
    assert not works(empty, "/welcome") and not works(empty, old[:-1])
    advance(3 * clock.DAY - clock.MINUTE)
    link = new_link(empty)
    assert works(empty, old)
    advance(clock.MINUTE)
    assert works(empty, link) and not works(empty, old)

    empty.run("user", "add", "ada", "--role", "admin", "--password-stdin", stdin=PASSWORD)
    assert not works(empty, link) and not works(empty, new_link(empty))
    empty.run("user", "role", "ada", "csr")
    assert not works(empty, link)


@pytest.mark.engine("sqlite")
def test_it_works_under_a_path_prefix(empty):
    browser, link = browser_behind_a_proxy(empty.variant(TRUSTED_PROXIES=1)), new_link(empty)
    typed = TYPED | {"csrf_token": token_on(browser.get(PREFIX + link))}
    assert browser.post(PREFIX + link, data=typed).location == f"{PREFIX}/setup"


@pytest.mark.engine("sqlite")
def test_a_backup_can_still_be_restored_and_that_ends_the_link(empty, desk, tmp_path):
    link = new_link(empty)
    desk.run("backup", tmp_path / "backup")
    empty.run("restore", tmp_path / "backup")
    assert not works(empty, link)
