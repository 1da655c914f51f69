"""Every binding at every step of the Single Logout profile."""

import contextlib
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.kit import saml_wire as wire

FRONT = ["redirect", "post", "artifact", "artifact-post"]


def app_on(idp, name, binding, **options):
    settings = ["post_artifact=true"] if binding == "artifact-post" else []
    # A cross-site POST brings no Lax cookie, so an app that lists only that must do without.
    needs_cookie = not binding.endswith("post")
    listed = (binding.removesuffix("-post"),)
    return idp.add_app(name, *settings, slo=listed, needs_cookie=needs_cookie, **options)


@pytest.mark.parametrize("participant_binding", [*FRONT, "soap"])
@pytest.mark.parametrize("initiator_binding", FRONT)
def test_a_logout_begun_at_one_app_ends_another(idp, alice, initiator_binding, participant_binding):
    wiki = app_on(idp, "wiki", initiator_binding)
    payroll = app_on(idp, "payroll", participant_binding)
    before = alice.signs_in_to(wiki, payroll)

    page = alice.open(wiki.logout_url(initiator_binding))

    assert page.url == f"{wiki.url}/"
    assert not payroll.is_signed_in(before)
    assert not idp.is_signed_in(before)
    assert [request.binding for request in payroll.logout_requests] == [participant_binding]
    assert wiki.logout_requests == []
    (answer,) = wiki.logout_responses
    assert (answer.binding, answer.status, answer.substatus) == (initiator_binding, "Success", None)


@pytest.mark.parametrize("participant_binding", [*FRONT, "soap"])
def test_a_logout_by_soap_reaches_an_app_with_no_browser(idp, alice, participant_binding):
    wiki = app_on(idp, "wiki", "soap")
    payroll = app_on(idp, "payroll", participant_binding)
    payroll.needs_cookie = False
    before = alice.signs_in_to(wiki, payroll)

    alice.open(wiki.logout_url("soap"))

    assert not payroll.is_signed_in(before)
    assert not idp.is_signed_in(before)
    assert [request.binding for request in payroll.logout_requests] == [participant_binding]
    # Only SOAP proves it: a Success given without the user's cookies might mean nothing.
    expected = None if participant_binding == "soap" else "PartialLogout"
    assert [(r.status, r.substatus) for r in wiki.logout_responses] == [("Success", expected)]


@pytest.mark.parametrize("answer_binding", FRONT)
def test_an_app_may_answer_by_any_binding(idp, alice, answer_binding):
    wiki = idp.add_app("wiki", answers_by=answer_binding)
    before = alice.signs_in_to(wiki)

    alice.open(f"{idp.url}/idp/logout")

    assert alice.choose("all").states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)


def test_redirect_is_preferred_to_artifact_and_artifact_to_post(idp, alice):
    wiki = idp.add_app("wiki", slo=("post", "artifact", "redirect"))
    payroll = idp.add_app("payroll", slo=("post", "artifact"))
    alice.signs_in_to(wiki, payroll)

    alice.open(f"{idp.url}/idp/logout")
    alice.choose("all")

    assert [app.logout_requests[0].binding for app in (wiki, payroll)] == ["redirect", "artifact"]


def test_an_app_that_sends_by_post_but_lists_only_redirect_is_answered_by_redirect(idp, alice):
    wiki = idp.add_app("wiki", slo=("redirect",))
    alice.signs_in_to(wiki)

    alice.open(wiki.logout_url("post"))

    assert [answer.binding for answer in wiki.logout_responses] == ["redirect"]


@pytest.mark.parametrize("binding", FRONT[:3])
@pytest.mark.parametrize("relay_state", [None, "a&b=c \"d\" 'e' <f> +%2F é " * 11])
def test_relay_state_comes_back_exactly_or_not_at_all(idp, alice, binding, relay_state):
    wiki = app_on(idp, "wiki", binding)
    alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request(ID="_the-request"), binding, relay_state=relay_state)

    (answer,) = wiki.logout_responses
    assert (answer.relay_state, answer.in_response_to) == (relay_state, "_the-request")


def test_an_endpoint_keeps_its_own_query(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll", slo_path="/slo?tenant=a%2Fb")
    before = alice.signs_in_to(wiki, payroll)

    alice.open(wiki.logout_url())

    assert not payroll.is_signed_in(before)
    assert wiki.logout_responses[0].xml.get("Destination") == f"{wiki.url}/slo?tenant=a%2Fb"


def test_answers_go_to_the_response_location_and_requests_do_not(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll", response_path="/answers")
    alice.signs_in_to(wiki, payroll)

    alice.open(wiki.logout_url())

    assert wiki.logout_responses[0].path == "/answers"
    assert payroll.logout_requests[0].xml.get("Destination") == f"{payroll.url}/slo"


def test_a_query_is_checked_as_it_was_sent_and_in_any_order(idp, alice):
    wiki = idp.add_app("wiki")
    before = alice.signs_in_to(wiki)
    url, _ = wiki.trip(wiki.logout_request(), relay_state="/a b", lower_case=True)
    query = url.partition("?")[2]
    assert "%2f" in query

    # Not by the browser, whose library would put the escapes in upper case.
    with contextlib.closing(HTTPConnection("127.0.0.1", idp.server.port)) as connection:
        connection.request("GET", f"/idp/slo?{'&'.join(reversed(query.split('&')))}")
        assert connection.getresponse().status == 303

    assert not idp.is_signed_in(before)


@pytest.mark.parametrize("binding", [*FRONT[:3], "soap"])
@pytest.mark.parametrize("key", ["app", "ec"])
def test_any_listed_signing_key_will_do(idp, alice, binding, key):
    wiki = app_on(idp, "wiki", binding, key=wire.key(key), older_keys=[wire.key("older")])
    before = alice.signs_in_to(wiki)

    alice.open(wiki.logout_url(binding))

    assert not idp.is_signed_in(before)


def test_an_artifact_resolves_once_and_only_for_its_recipient(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    alice.signs_in_to(wiki)
    artifact = artifact_for(wiki, alice)

    assert wiki.resolve(artifact, key=None) == (403, None)
    assert wiki.resolve(artifact, key=wire.key("stranger")) == (400, None)
    assert payroll.resolve(artifact) == (200, None)
    assert wiki.resolve(artifact)[1].tag.endswith("}Response")
    assert wiki.resolve(artifact) == (200, None)
    assert wiki.resolve("not an artifact") == (200, None)


def test_an_assertion_is_not_handed_over_once_its_session_has_ended(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    artifact = artifact_for(wiki, alice)

    idp.run("logout", "--user", "alice")

    assert wiki.resolve(artifact) == (200, None)


def artifact_for(app, browser):
    url, _ = app.trip(app.authn_request(ProtocolBinding=wire.BINDINGS["artifact"]))
    location = browser.http.get(url, allow_redirects=False).headers["Location"]
    return parse_qs(urlsplit(location).query)["SAMLart"][0]
