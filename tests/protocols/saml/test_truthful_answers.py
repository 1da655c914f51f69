"""What a request proves of the app that sent it, and whom our answer speaks for."""

import pytest
import redis

from tests.kit.browser import Browser
from tests.kit.servers import wait_until
from tests.protocols.saml.test_single_logout import verdicts


def test_an_unsigned_request_does_not_call_off_a_delivery(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki)
    wiki.soap_fault = "error"
    idp.run("user", "disable", "alice")

    wiki.send(alice, wiki.logout_request(), key=None)

    assert idp.states() == {wiki.id: "pending"}
    wiki.soap_fault = None
    idp.clock.advance(60)
    wait_until(lambda: not wiki.is_signed_in(before))


@pytest.mark.parametrize("choice", ["all", "local"])
def test_an_unsigned_request_does_not_take_its_app_out_of_the_logout(idp, alice, choice):
    wiki = idp.add_app("wiki", slo=("soap", "redirect"))
    before = alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request(), key=None)
    alice.choose(choice)
    idp.run("logout", "--user", "alice")

    assert not wiki.is_signed_in(before)


def test_an_app_that_did_send_the_unsigned_request_gets_a_plain_success(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    alice.signs_in_to(wiki, payroll)
    wiki.sessions.clear()

    wiki.send(alice, wiki.logout_request(), key=None)
    alice.choose("all")

    assert verdicts(wiki) == [("Success", None)]
    assert idp.states() == {wiki.id: "confirmed", payroll.id: "confirmed"}


def test_with_no_index_the_asker_is_told_of_its_session_in_another_browser(idp, alice):
    wiki = idp.add_app("wiki", "name_id=persistent", slo=("soap", "redirect"))
    phone = Browser().signs_in_to(wiki)
    alice.signs_in_to(wiki)

    wiki.send(alice, wiki.logout_request(indexes=[]))

    assert not wiki.is_signed_in(phone)
    assert [request.indexes for request in wiki.logout_requests] == [
        [wiki.responses[0].session_index]
    ]


@pytest.mark.parametrize("by", ["soap", "redirect"])
def test_the_answer_also_speaks_for_a_named_session_that_ended_partly(idp, alice, by):
    wiki, payroll = idp.add_app("wiki", "name_id=persistent"), idp.add_app("payroll", slo=())
    Browser().signs_in_to(wiki, payroll).signs_out_at(idp)
    alice.signs_in_to(wiki)
    xml = wiki.logout_request(by=by, indexes=[each.session_index for each in wiki.responses])

    if by == "soap":
        wiki.send_soap(xml)
    else:
        wiki.send(alice, xml)
        alice.carry_on()
        assert "may still be signed in" in alice.open(f"{idp.url}/idp/logout").text

    assert verdicts(wiki) == [("Success", "PartialLogout")]


def test_a_bare_refusal_of_an_earlier_sign_in_is_not_excused(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki)
    wiki.send(alice, wiki.authn_request())
    wiki.answer_status = ("Responder",)

    alice.open(wiki.logout_url())

    assert wiki.is_signed_in(before)
    assert idp.states() == {wiki.id: "failed"}


def test_a_question_overtaken_by_a_partial_logout_is_answered_as_partial(idp, alice):
    wiki, payroll = idp.add_app("wiki", "ask=always"), idp.add_app("payroll", slo=())
    alice.signs_in_to(wiki, payroll)
    wiki.send(alice, wiki.logout_request())
    idp.run("logout", "--user", "alice")

    alice.choose("all")
    alice.carry_on()

    assert verdicts(wiki) == [("Success", "PartialLogout")]


def test_an_answer_that_is_owed_survives_a_sign_in_that_resumes_the_logout(idp, alice):
    wiki, payroll, library, chat = idp.add_apps("wiki", "payroll", "library", "chat")
    before = alice.signs_in_to(wiki, payroll, library)
    library.status_with_cookie = 500
    assert alice.open(wiki.logout_url()).status == 500

    alice.open(chat.protected_url)
    assert alice.carry_on().asks_for_password
    assert not payroll.is_signed_in(before)
    alice.open(f"{idp.url}/idp/logout")
    alice.carry_on()

    assert verdicts(wiki) == [("Success", "PartialLogout")]


def test_a_soap_request_that_the_store_cut_short_can_be_sent_again(idp, alice, monkeypatch):
    wiki, payroll = idp.add_apps("wiki", "payroll", slo=("soap",))
    before = alice.signs_in_to(wiki, payroll)
    xml = wiki.logout_request(by="soap")

    def fail(*_):
        raise redis.ConnectionError

    with monkeypatch.context() as patch:
        for core in idp.cores:
            patch.setattr(core.logouts, "open", fail)
        assert wiki.send_soap(xml)[0] == 503

    assert wiki.send_soap(xml)[0] == 200
    assert not payroll.is_signed_in(before)
    assert wiki.send_soap(xml)[0] == 400
