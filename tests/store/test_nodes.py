"""Two nodes on each form of the store, the external ones with TLS and the manual's ACL users."""

import pytest

from tests.kit.browser import Browser
from tests.kit.servers import wait_until

EXTERNAL = ["redis", "sentinel", "cluster"]


@pytest.mark.parametrize("form", ["embedded", *EXTERNAL])
def test_each_step_of_a_logout_may_reach_another_node(guarded, deploy, alice, form):
    url = "" if form == "embedded" else getattr(guarded, form)("appendonly yes")
    idp = deploy(redis_url=url, nodes=2, logout_wait_seconds=10)
    apps = [idp.add_app(name, slo=(name,)) for name in ("redirect", "artifact", "soap")]
    apps += [idp.add_client("chat"), idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")]
    before = alice.signs_in_to(*apps)

    alice.open(apps[0].logout_url())

    assert not any(app.is_signed_in(before) for app in apps)
    assert not idp.is_signed_in(before)
    assert set(idp.states().values()) == {"confirmed", "notified"}
    assert "error" not in {each["level"] for each in idp.json("doctor")}
    for node in guarded.nodes:
        # Sentinel's own commands come from the default user.
        assert [entry for entry in node.client.acl_log() if entry["username"] == "lastcall"] == []


@pytest.mark.parametrize("form", EXTERNAL)
def test_an_outage_fails_closed_and_service_returns_by_itself(guarded, deploy, alice, form):
    idp = deploy(redis_url=getattr(guarded, form)("appendonly yes"), nodes=2)
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", slo=("soap",))
    before, newcomer = alice.signs_in_to(wiki, payroll), Browser()
    newcomer.open(wiki.protected_url)
    alice.open(f"{idp.url}/idp/logout")

    for node in guarded.nodes:
        node.kill()

    for page in (
        newcomer.sign_in(),
        wiki.send(before.copy(), wiki.authn_request()),
        wiki.send(before.copy(), wiki.logout_request()),
        alice.choose("all"),
    ):
        assert (page.status, "The service is unavailable" in page.text) == (503, True)
    assert payroll.send_soap(payroll.logout_request(by="soap"))[0] == 503
    assert (len(wiki.responses), wiki.logout_responses) == (1, [])

    for node in guarded.nodes:
        node.start()  # They have forgotten the scripts, and every pooled connection is dead.

    def has_signed_out():
        return wiki.send(alice, wiki.logout_request()).status != 503

    wait_until(lambda: idp.is_signed_in(before), 30)
    wait_until(has_signed_out, 30)
    wait_until(lambda: not payroll.is_signed_in(before), 30)
    assert not idp.is_signed_in(before)
