"""The limits on what the server waits for and takes in from others, under a cap."""

import pytest

from tests.kit.browser import Browser
from tests.kit.federation import Federation
from tests.kit.servers import wait_until

pytestmark = pytest.mark.xdist_group("limits")


def test_an_app_cannot_answer_at_any_length_or_for_any_time(capped, alice):
    causes = {"huge": "more than 256 kB", "drip": "within 5 s", "hang": "within 5 s"}
    apps = [capped.add_app(fault, slo=("soap",), soap_fault=fault) for fault in causes]
    before = alice.signs_in_to(*apps)

    def details():
        found = [app["detail"] for app in capped.json("logouts", "list")[0]["apps"]]
        return found if all(found) else None

    alice.signs_out_at(capped)

    assert not capped.is_signed_in(before)
    for cause, detail in zip(causes.values(), wait_until(details, 30), strict=True):
        assert cause in detail
    for app in apps:
        app.soap_fault = None


def test_a_logout_goes_on_without_a_hook_that_hangs(capped, alice):
    stuck = capped.add_app("stuck")
    before = alice.signs_in_to(stuck)

    alice.signs_out_at(capped)

    assert not stuck.is_signed_in(before)
    assert "It did not return in time." in capped.log.read_text()


def test_mdq_takes_no_large_answer_and_is_asked_only_so_often(capped, tmp_path, request):
    federation = Federation(tmp_path)
    url = federation.server.url
    request.addfinalizer(federation.server.stop)
    federation.documents["/entities/large"] = " " * 5_000_000
    capped.run("metadata", "mdq", url, "--certificate", federation.certificate)
    request.addfinalizer(lambda: capped.run("metadata", "forget", url))

    def status(app_id):
        return Browser().open(f"{capped.url}/idp/sso/start?app={app_id}").status

    assert status("large") == 400
    assert "more than 1,024 kB" in capped.json("metadata", "sources")[0]["warning"]
    assert {status(f"made-up-{number}") for number in range(130)} == {400}
    assert len(federation.answers) == 120


def test_a_chain_of_cas_proxies_ends(capped, alice):
    relay = capped.add_cas_app("relay", "may_proxy=true")
    alice.signs_in_to(relay)
    ticket, callback = relay.ticket(alice), f"{relay.url}/app/pgt"

    for _ in range(10):
        receipt = relay.ask("proxyValidate", ticket=ticket, pgtUrl=callback)["proxyGrantingTicket"]
        answer = relay.ask("proxy", pgt=relay.granted[receipt], targetService=relay.held_url)
        ticket = answer["proxyTicket"]

    last = relay.ask("proxyValidate", ticket=ticket, pgtUrl=callback)
    assert last["code"] == "UNAUTHORIZED_SERVICE_PROXY"
