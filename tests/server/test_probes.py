"""Liveness and readiness."""

from tests.kit.browser import Browser

PROBES = ("livez", "readyz", "healthz")


def statuses(idp):
    return [Browser().open(f"{idp.url}/{probe}").status for probe in PROBES]


def test_a_healthy_probe_sets_no_cookie_and_logs_nothing(idp, audit_log):
    audit_log.clear()

    for probe in PROBES:
        page = Browser().open(f"{idp.url}/{probe}")
        assert (page.status, page.html) == (200, "ok\n")
        assert "Set-Cookie" not in page.headers
    assert audit_log == []


def test_without_its_store_a_node_is_alive_but_not_ready(idp):
    idp.core.store.redis.shutdown()
    assert statuses(idp) == [200, 503, 503]

    idp.core.embedded.revive()
    assert statuses(idp) == [200, 200, 200]


def test_without_its_keys_a_node_is_not_ready_and_only_the_log_names_the_file(idp, audit_log):
    key = idp.home.keys / "signing.key"
    aside = key.rename(idp.home.path / "aside")

    assert statuses(idp) == [200, 503, 200]
    assert Browser().open(f"{idp.url}/readyz").text == "The keys cannot be read."
    assert any(str(key) in line.get("cause", "") for line in audit_log)

    aside.rename(key)
    assert statuses(idp) == [200, 200, 200]
