"""Which address the audit log and the limits on guessing take for the client's."""

import pytest

from tests.kit.deployment import Deployment
from tests.server.client import browser_at

PROXY, STRANGER = "127.0.2.1", "127.0.3.1"
TRUSTED = "127.0.2.0/24, 10.0.0.0/8, fd00::/8"
MALFORMED = ["", ",", "unknown", "192.0.2.256", "192.0.2.1,", "[", "\xe9", '"192.0.2.1', "1" * 4000]


@pytest.fixture
def address_seen(audit_log):
    def ask(idp, peer, forwarded_for):
        audit_log.clear()
        browser = browser_at(peer, {"X-Forwarded-For": forwarded_for})
        assert browser.open(f"{idp.url}/idp/slo?SAMLRequest=x").status == 400
        (refusal,) = audit_log
        return refusal["address"]

    return ask


def test_by_default_nobody_is_believed(idp, address_seen):
    assert address_seen(idp, PROXY, "192.0.2.1") == PROXY


def test_a_count_goes_that_far_back(deploy, address_seen):
    idp = deploy(server_proxies=2)

    assert address_seen(idp, PROXY, "192.0.2.1, 10.0.0.1") == "192.0.2.1"
    assert address_seen(idp, PROXY, "198.51.100.1, 192.0.2.1, 10.0.0.1") == "192.0.2.1"
    assert address_seen(idp, PROXY, "192.0.2.1") == PROXY


def test_only_trusted_proxies_are_believed(deploy, address_seen):
    idp = deploy(server_trusted_proxies=TRUSTED)

    assert address_seen(idp, STRANGER, "192.0.2.1") == STRANGER
    for header, client in {
        "192.0.2.1": "192.0.2.1",
        "192.0.2.1, 10.0.0.1, fd00::1": "192.0.2.1",
        "198.51.100.1, 10.0.0.9, 192.0.2.1, 10.0.0.1": "192.0.2.1",
        '"an open quote, 192.0.2.1': "192.0.2.1",
        "192.0.2.1, unknown, 10.0.0.1": "10.0.0.1",
        "192.0.2.1:50123": "192.0.2.1",
        "192.0.2.1, ::ffff:10.0.0.1": "192.0.2.1",
        "[2001:DB8::1]:50123": "2001:db8::1",
        "2001:db8::1%anything": "2001:db8::1",
    }.items():
        assert address_seen(idp, PROXY, header) == client


def test_a_count_limits_the_trusted_proxies(deploy, address_seen):
    idp = deploy(server_trusted_proxies=TRUSTED, server_proxies=1)

    assert address_seen(idp, PROXY, "192.0.2.1, 10.0.0.1") == "10.0.0.1"
    assert address_seen(idp, STRANGER, "192.0.2.1") == STRANGER


@pytest.mark.parametrize("setting", [{"server_proxies": 1}, {"server_trusted_proxies": TRUSTED}])
def test_a_malformed_entry_counts_against_the_proxy(deploy, address_seen, setting):
    idp = deploy(**setting)

    assert {address_seen(idp, PROXY, header) for header in MALFORMED} == {PROXY}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("server_trusted_proxies", "proxy.example.edu", "trusted_proxies has 'proxy.example.edu'"),
        ("server_trusted_proxies", "10.1.2.3/8", "a network like 10.1.2.0/24"),
        ("metrics_networks", "10.0.0.0/33", "metrics.networks has '10.0.0.0/33'"),
        ("metrics_token", "hunter2", "metrics.token needs 16 or more"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, keys, name, value, cause):
    output = Deployment(tmp_path / "home", keys, **{name: value}).run("user", "list", fails=True)

    assert cause in output
    assert "hunter2" not in output
