"""Which requests are obeyed, which sessions they name, and what the asker is told."""

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_wire import FORMATS, iso


def verdicts(app):
    return [(answer.status, answer.substatus) for answer in app.logout_responses]


def test_our_request_names_the_user_as_the_assertion_did(idp, alice):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", "name_id=persistent")
    alice.signs_in_to(wiki, payroll)

    alice.open(wiki.logout_url())

    (request,), (sign_in,) = payroll.logout_requests, payroll.responses
    assert (request.name_id, request.qualifiers) == (sign_in.name_id, sign_in.qualifiers)
    assert set(request.qualifiers) == {"Format", "NameQualifier", "SPNameQualifier"}
    assert request.indexes == [sign_in.session_index]
    assert request.xml.get("Reason") == "urn:oasis:names:tc:SAML:2.0:logout:user"
    expiry = wire.one(sign_in.assertion, "a:Conditions/@NotOnOrAfter")
    assert request.xml.get("NotOnOrAfter") >= expiry


def test_an_asynchronous_request_gets_no_answer_and_ends_on_our_page(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)

    page = alice.open(f"{wiki.logout_url()}&async=1")

    assert page.states == {wiki.id: "confirmed", payroll.id: "confirmed"}
    assert not page.all("//*[@data-continue]")
    assert wiki.logout_responses == []
    assert not payroll.is_signed_in(before)


@pytest.mark.parametrize("our_key", ["encryption", "signing"])
def test_an_encrypted_id_is_read_with_any_of_our_keys(idp, alice, our_key):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", "encrypt_name_id=true")
    before = alice.signs_in_to(wiki, payroll)

    wiki.send(alice, wiki.logout_request(encrypted=our_key, indexes=[]))

    assert not payroll.is_signed_in(before)
    assert wire.one(payroll.logout_requests[0].xml, "a:NameID") is None


@pytest.mark.parametrize("skew", [-170, 170])
def test_a_clock_that_is_a_little_off_is_allowed_for(idp, alice, skew):
    wiki = idp.add_app("wiki")
    before = alice.signs_in_to(wiki)
    then = idp.clock() + skew

    wiki.send(alice, wiki.logout_request(IssueInstant=iso(then), NotOnOrAfter=iso(then + 1)))

    assert not idp.is_signed_in(before)


def test_of_two_browsers_only_the_named_session_ends(idp, alice):
    wiki, payroll = idp.add_app("wiki", "name_id=persistent"), idp.add_app("payroll")
    before, phone = alice.signs_in_to(wiki, payroll), Browser()
    phone.signs_in_to(wiki, payroll)

    alice.open(wiki.logout_url())

    assert not payroll.is_signed_in(before)
    assert payroll.is_signed_in(phone)
    assert idp.is_signed_in(phone)


@pytest.mark.parametrize("lists_indexes", [True, False])
def test_no_index_or_several_end_several_sessions(idp, alice, lists_indexes):
    wiki, payroll = idp.add_app("wiki", "name_id=persistent"), idp.add_app("payroll", slo=("soap",))
    idp.add_user("bob")
    laptop, phone = alice.signs_in_to(wiki, payroll), Browser().signs_in_to(wiki, payroll)
    indexes = [sign_in.session_index for sign_in in wiki.responses] if lists_indexes else []
    xml = wiki.logout_request(indexes=indexes)
    bob = Browser().signs_in_to(wiki, payroll, username="bob")

    wiki.send(alice, xml)

    assert [payroll.is_signed_in(each) for each in (laptop, phone, bob)] == [False, False, True]
    assert verdicts(wiki) == [("Success", None)]


def test_an_app_still_signed_in_in_the_other_browser_makes_it_partial(idp, alice):
    wiki, payroll = idp.add_app("wiki", "name_id=persistent"), idp.add_app("payroll")
    alice.signs_in_to(wiki, payroll)
    phone = Browser().signs_in_to(wiki, payroll)

    assert "other browsers" in wiki.send(alice, wiki.logout_request(indexes=[])).text
    alice.carry_on()

    assert payroll.is_signed_in(phone)
    assert verdicts(wiki) == [("Success", "PartialLogout")]


def test_the_request_selects_the_session_and_no_cookie_does(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    idp.add_user("bob")
    before, bob = alice.signs_in_to(wiki, payroll), Browser()
    xml = wiki.logout_request()
    bob.signs_in_to(wiki, username="bob")

    wiki.send(bob, xml)

    assert idp.is_signed_in(bob)
    assert not idp.is_signed_in(before)
    assert verdicts(wiki) == [("Success", "PartialLogout")]
    assert idp.states()[payroll.id] == "pending"
    alice.open(f"{idp.url}/")
    assert not payroll.is_signed_in(before)


def test_a_name_id_without_its_format_and_qualifiers_is_matched(idp, alice):
    wiki = idp.add_app("wiki", "name_id=persistent")
    before = alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request(qualifiers={}))

    assert not idp.is_signed_in(before)


@pytest.mark.parametrize(
    "wrong",
    [
        {"name_id": "somebody-else"},
        {"indexes": ["_never-given"]},
        {"qualifiers": {"SPNameQualifier": "https://other.example/sp"}},
        {"qualifiers": {"NameQualifier": "https://other.example/idp"}},
        {"qualifiers": {"Format": FORMATS["email"]}},
    ],
)
def test_identifiers_that_were_never_given_end_nothing_without_the_user(idp, alice, wrong):
    wiki = idp.add_app("wiki", "ask=never")
    before = alice.signs_in_to(wiki)

    wiki.send_soap(wiki.logout_request(by="soap", **wrong))
    wiki.send(alice, wiki.logout_request(**wrong))
    alice.choose("cancel")

    assert idp.is_signed_in(before)
    assert verdicts(wiki) == [("Requester", "UnknownPrincipal"), ("Responder", "RequestDenied")]

    wiki.send(alice, wiki.logout_request(**wrong))
    alice.choose("all")

    assert not wiki.is_signed_in(before)


def test_one_app_cannot_use_the_identifiers_of_another(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    alice.signs_in_to(wiki, payroll)

    assert wiki.send(
        alice, wiki.logout_request(payroll.responses[0], qualifiers={})
    ).asks_to_confirm
    assert idp.is_signed_in(alice)


@pytest.mark.parametrize("binding", ["redirect", "post", "artifact"])
def test_an_unsigned_request_needs_confirming_and_ends_only_this_browser(idp, alice, binding):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)
    phone = Browser().signs_in_to(wiki, payroll)

    wiki.send(alice, wiki.logout_request(wiki.responses[1]), binding, key=None)
    assert idp.is_signed_in(before)
    alice.choose("all")

    assert not wiki.is_signed_in(before)
    assert not payroll.is_signed_in(before)
    assert idp.is_signed_in(phone)
    assert verdicts(wiki) == [("Success", None)]


def test_an_unsigned_request_with_no_cookie_is_denied(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)

    wiki.send(Browser(), wiki.logout_request(), key=None)

    assert idp.is_signed_in(alice)
    assert verdicts(wiki) == [("Responder", "RequestDenied")]


def test_a_session_that_has_ended_already_gets_success_and_the_new_one_stays(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    alice.open(wiki.logout_url())
    alice.signs_in_to(wiki)
    old = wiki.responses[0]

    wiki.send(alice, wiki.logout_request(old))
    wiki.send(Browser(), wiki.logout_request(old))
    wiki.send_soap(wiki.logout_request(old, by="soap"))

    assert verdicts(wiki) == [("Success", None)] * 4
    assert idp.is_signed_in(alice)


@pytest.mark.parametrize("binding", ["redirect", "post", "artifact"])
def test_going_back_to_any_step_shows_the_outcome_and_repeats_nothing(idp, alice, binding):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", answers_by=binding)
    alice.signs_in_to(wiki, payroll)
    alice.history.clear()
    alice.open(wiki.logout_url(binding))

    for url, form in [step for step in alice.history if step[0].startswith(idp.url)]:
        page = alice.open(url, form, cross_site=True)
        assert page.states == {wiki.id: "confirmed", payroll.id: "confirmed"}

    assert (len(payroll.logout_requests), len(wiki.logout_responses)) == (1, 1)


def test_after_the_idle_timeout_the_other_apps_are_still_told(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)
    idp.clock.advance(3 * 3600)
    assert not idp.is_signed_in(before)

    alice.open(wiki.logout_url())

    assert not payroll.is_signed_in(before)
    assert verdicts(wiki) == [("Success", None)]


def test_an_asker_with_no_logout_endpoint_ends_on_our_page(idp, alice):
    wiki, payroll = idp.add_app("wiki", slo=()), idp.add_app("payroll")
    before = alice.signs_in_to(wiki, payroll)

    assert alice.open(wiki.logout_url()).states == {wiki.id: "confirmed", payroll.id: "confirmed"}
    assert not payroll.is_signed_in(before)


@pytest.mark.parametrize(
    ("trouble", "state"),
    [
        ({"answer_status": ("urn:example:nonsense",)}, "failed"),
        ({"answer_status": ("Responder",), "slo": ("soap",)}, "failed"),
        ({"answer_status": ("Success", "PartialLogout")}, "unconfirmed"),
        ({"answer_key": None, "slo": ("post",)}, "unconfirmed"),
        ({"answer_key": None, "slo": ("soap",)}, "unconfirmed"),
        ({"answer_key": wire.key("stranger")}, "unconfirmed"),
        ({"answer_key": wire.key("stranger"), "answers_by": "artifact"}, "unconfirmed"),
        ({"soap_fault": "html", "slo": ("soap",)}, "pending"),
        ({"slo": ()}, "unsupported"),
    ],
)
def test_the_rest_carry_on_past_an_app_that_does_not_confirm(idp, alice, trouble, state):
    wiki, first, last = idp.add_apps("wiki", "first", "last")
    odd = idp.add_app("odd", **trouble)
    before = alice.signs_in_to(wiki, first, odd, last)

    page = alice.open(wiki.logout_url())

    assert not first.is_signed_in(before)
    assert not last.is_signed_in(before)
    assert page.states[odd.id] == state
    assert "Some apps may still be signed in" in page.text
    alice.carry_on()
    assert verdicts(wiki) == [("Success", "PartialLogout")]


@pytest.mark.parametrize("fate", ["removed", "expired"])
def test_the_logout_completes_when_the_metadata_of_another_app_is_gone(idp, alice, fate):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    old = idp.add_app("old", valid_until=iso(idp.clock() + 600))
    before = alice.signs_in_to(wiki, old, payroll)
    idp.run("app", "remove", old.id) if fate == "removed" else idp.clock.advance(700)

    page = alice.open(wiki.logout_url())

    assert page.states[old.id] == "unsupported"
    assert "Old" in page.text
    assert not payroll.is_signed_in(before)


@pytest.mark.parametrize("drops_the_earlier_one", [False, True])
def test_an_app_that_signed_in_twice_is_signed_out_of_both(idp, alice, drops_the_earlier_one):
    wiki = idp.add_app("wiki")
    first = alice.signs_in_to(wiki)
    if drops_the_earlier_one:
        wiki.sessions.clear()
    wiki.send(alice, wiki.authn_request())
    second = alice.copy()

    alice.open(f"{idp.url}/idp/logout")

    assert alice.choose("all").states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(first)
    assert not wiki.is_signed_in(second)


def test_an_app_that_keeps_signing_in_does_not_make_the_logout_longer(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    for _ in range(12):
        wiki.send(alice, wiki.authn_request())

    alice.open(f"{idp.url}/idp/logout")
    alice.choose("all")

    assert wiki.sessions == {}
    assert len(wiki.logout_requests) == 5
