"""Visits by a browser that runs no scripts. tests/browser has those that need Chromium."""

from urllib.parse import parse_qs, urlsplit

from idp.common.outbound import Unreachable
from tests.kit.browser import Browser
from tests.kit.servers import wait_until


def test_an_app_that_is_down_is_skipped_named_and_can_be_tried_again(idp, alice):
    wiki, payroll, library = idp.add_apps("wiki", "payroll", "library")
    before = alice.signs_in_to(wiki, payroll, library)
    payroll.goes_offline()

    page = alice.signs_out_at(idp)

    assert [app.is_signed_in(before) for app in (wiki, payroll, library)] == [False, True, False]
    assert page.states[payroll.id] == "unconfirmed"
    payroll.comes_back()
    assert alice.submit().states[payroll.id] == "confirmed"
    assert not payroll.is_signed_in(before)


def test_a_stranded_logout_resumes_at_the_next_visit_and_spares_the_next_user(idp, alice):
    wiki, payroll, library = idp.add_apps("wiki", "payroll", "library")
    before, bob = alice.signs_in_to(wiki, payroll, library), Browser()
    bobs = bob.signs_in_to(wiki, payroll, library)
    library.status_with_cookie = 500

    assert alice.open(wiki.logout_url()).status == 500
    assert payroll.is_signed_in(before)
    assert bob.open(wiki.logout_url()).status == 500
    assert not payroll.is_signed_in(bobs)

    alice.open(f"{idp.url}/")
    assert not payroll.is_signed_in(before)
    alice.carry_on()
    assert wiki.logout_responses[0].substatus == "PartialLogout"


def test_after_repeated_dead_ends_an_app_gets_a_frame_until_it_recovers(idp):
    wiki = idp.add_app("wiki")
    browsers = [Browser().signs_in_to(wiki) for _ in range(4)]
    wiki.status_with_cookie = 500
    assert [browser.signs_out_at(idp).status for browser in browsers[:2]] == [500] * 2
    idp.clock.advance(10)

    assert browsers[2].signs_out_at(idp).states == {wiki.id: "unconfirmed"}

    wiki.status_with_cookie = None
    assert browsers[2].submit().states == {wiki.id: "confirmed"}
    assert browsers[3].signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not any(wiki.is_signed_in(browser) for browser in browsers[2:])


def test_success_in_a_frame_counts_only_for_an_app_known_to_need_no_cookie(idp, alice):
    fussy = idp.add_app("fussy", "front_channel=frame")
    by_post = idp.add_app("by-post", "front_channel=frame", slo=("post",), needs_cookie=False)
    known = idp.add_app("known", "works_without_cookie=true", needs_cookie=False)
    before = alice.signs_in_to(fussy, by_post, known)

    page = alice.signs_out_at(idp)

    assert [app.is_signed_in(before) for app in (fussy, by_post, known)] == [True, False, False]
    assert list(page.states.values()) == ["unconfirmed", "unconfirmed", "confirmed"]
    assert "Open the app, and sign out there" in page.text


def test_the_server_stands_in_for_a_browser_that_was_closed(idp, alice):
    wiki = idp.add_app("wiki", needs_cookie=False)
    before = alice.signs_in_to(wiki)
    alice.signs_out_at(idp, follow=False)
    assert wiki.is_signed_in(before)

    idp.clock.advance(61)

    wait_until(lambda: not wiki.is_signed_in(before))


def test_apps_left_pending_are_visited_before_the_next_sign_in(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)
    idp.run("logout", "--user", "alice")
    assert idp.states() == {wiki.id: "pending", payroll.id: "pending"}

    wiki.send(alice, wiki.authn_request(IsPassive="true"))
    assert payroll.is_signed_in(before)

    assert wiki.send(alice, wiki.authn_request()).asks_for_password
    assert not payroll.is_signed_in(before)
    alice.sign_in()
    alice.signs_in_to(payroll)
    assert not any(request.had_cookie for request in wiki.logout_requests)
    assert wiki.is_signed_in(alice)


def test_a_ticket_alone_does_not_confirm_a_saml_app(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    wiki.status_with_cookie = 500
    ticket = parse_qs(urlsplit(alice.signs_out_at(idp).url).query)["RelayState"][0]

    assert alice.open(f"{idp.url}/idp/logout/back/{ticket}").status == 400
    assert idp.states()[wiki.id] in ("pending", "unconfirmed")


def test_an_app_that_only_the_browser_can_reach_is_signed_out(idp, alice, monkeypatch):
    wiki = idp.add_app("wiki")
    before = alice.signs_in_to(wiki)

    def behind_a_firewall(*_, **__):
        raise Unreachable("It cannot be reached.")

    monkeypatch.setattr("idp.common.outbound.Client.request", behind_a_firewall)

    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)
