import socket

import pytest

from services.events import addresses
from tests.events.sending import send
from tests.harness.receiver import Receiver

NOT_PUBLIC = """
    0.0.0.0 0.1.2.3 10.1.2.3 100.64.0.1 100.127.255.255 127.0.0.1 168.63.129.16 169.254.7.7
    172.16.0.1 172.31.255.255 192.0.0.8 192.0.0.200 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1
    198.51.100.1 203.0.113.1 224.0.0.1 233.1.1.1 240.0.0.1 255.255.255.255
    :: ::1 ::127.0.0.1 ::8.8.8.8 ::ffff:10.0.0.1 ::ffff:224.0.0.1 ::ffff:0:a00:1 64:ff9b::7f00:1
    64:ff9b:1::1 100::1 400::1 2001::1 2001:2::1 2001:db8::1 2002:7f00:1:: 2002:808:808:: 3fff::1
    4000::1 5f00::1 fc00::1 fe80::1 fec0::1 ff02::1 ff0e::1 2606:2800::1%eth0
"""
PUBLIC = """
    1.0.0.1 93.184.216.34 100.63.255.255 100.128.0.1 172.32.0.1 198.20.0.1 223.255.255.1
    2606:2800:220:1::1 2001:200::1 ::ffff:93.184.216.34 64:ff9b::5db8:d822
"""


def test_only_globally_routable_unicast_addresses_are_public():
    both = (NOT_PUBLIC + PUBLIC).split()
    assert [each for each in both if addresses.is_public(each)] == PUBLIC.split()


@pytest.mark.engine("sqlite")
def test_the_guard_applies_on_saving_and_on_sending_without_connecting(desk, monkeypatch):
    with Receiver() as receiver:
        monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))
        strict = desk.variant(WEBHOOK_ALLOW_PRIVATE=0)
        for host in ("127.0.0.1", "localhost", "2130706433", "127.1"):
            url = receiver.url.replace("127.0.0.1", host)
            assert "not a public address" in strict.run("webhook", "add", url, fails=True).stderr
        assert "https://" in strict.run("webhook", "add", "ftp://localhost", fails=True).stderr

        desk.run("webhook", "add", receiver.url)
        desk.till("1004").reward(1)
        send(desk, allow_private=False)

    assert "not a public address" in desk.sql("SELECT last_result FROM deliveries")[0][0]
