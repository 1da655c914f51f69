"""Every way in which a session can end is a logout, and is on record."""

import time

import pytest

from tests.kit.browser import Browser
from tests.kit.servers import wait_until

REASON = "urn:oasis:names:tc:SAML:2.0:logout:"


@pytest.fixture
def wiki(idp):
    idp.add_user("bob")
    return idp.add_app("wiki", slo=("soap",))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("logout --user ALICE", "administrator"),
        ("user disable alice", "user-disabled"),
        ("user remove alice", "user-removed"),
        ("user passwd alice --password-stdin", "password-changed"),
        ("user import {file}", "password-changed"),
    ],
)
def test_an_administrator_ends_every_session_of_one_user(idp, wiki, tmp_path, command, cause):
    browsers = [Browser().signs_in_to(wiki, username=name) for name in ("alice", "alice", "bob")]
    (tmp_path / "users.csv").write_text("username,password\nalice,changed\n")

    output = idp.run(*command.format(file=tmp_path / "users.csv").split(), stdin="a new password")

    assert "Ended 2 sessions. Apps: 2 confirmed." in output
    assert [wiki.is_signed_in(browser) for browser in browsers] == [False, False, True]
    assert [idp.is_signed_in(browser) for browser in browsers] == [False, False, True]
    assert {request.xml.get("Reason") for request in wiki.logout_requests} == {REASON + "admin"}
    assert [each["cause"] for each in idp.json("logouts", "list", "--user", "alice")] == [cause] * 2


def test_sessions_can_be_picked_by_id_by_app_or_all(idp, wiki):
    payroll = idp.add_app("payroll", slo=("soap",))
    browsers = [Browser().signs_in_to(*apps) for apps in ([wiki], [wiki, payroll], [wiki])]

    def still_in():
        return [wiki.is_signed_in(browser) for browser in browsers]

    idp.run("logout", "--session", idp.sessions()[0]["id"])
    assert still_in() == [False, True, True]
    idp.run("logout", "--app", payroll.id)
    assert still_in() == [False, False, True]
    idp.run("logout", "--all")
    assert still_in() == [False, False, False]
    for selector in (["--user", "nobody"], ["--app", "nothing"], ["--session", "none"]):
        assert "There is no" in idp.run("logout", *selector, fails=True)


def test_a_bulk_ending_shows_progress_and_reaches_everybody(idp, alice, wiki):
    user = idp.core.users.get("bob")
    alice.signs_in_to(wiki)
    for _ in range(249):
        idp.core.sessions.start(user, cookie="c", browser="b", address="", renewing=None)

    output = idp.run("logout", "--all")

    assert "Signing out: 200 of 250" in output
    assert idp.sessions() == []
    assert not wiki.is_signed_in(alice)


def test_a_disabled_user_cannot_sign_in_until_enabled(idp, alice, wiki):
    idp.run("user", "disable", "alice")
    alice.open(wiki.protected_url)
    assert alice.sign_in().asks_for_password

    idp.run("user", "enable", "alice")
    alice.sign_in()
    assert wiki.is_signed_in(alice)


def test_idleness_stops_single_sign_on_and_the_lifetime_signs_out(idp, alice, wiki):
    before = alice.signs_in_to(wiki)

    idp.clock.advance(3 * 3600)
    idp.core.engine.work()
    assert not idp.is_signed_in(before)
    assert wiki.is_signed_in(before)

    idp.clock.advance(9 * 3600)
    wait_until(lambda: not wiki.is_signed_in(before))
    assert wiki.logout_requests[0].xml.get("Reason") == REASON + "global-timeout"


def test_one_id_ties_the_log_and_the_record_together(idp, alice, wiki, audit_log):
    payroll = idp.add_app("payroll", slo=("soap",), answer_status=("Responder",))
    before = alice.signs_in_to(wiki, payroll)
    (session,) = idp.sessions()
    alice.open(wiki.logout_url())

    events = [line["event"] for line in audit_log if line.get("id") == session["id"]]
    assert events == ["signin", "sso", "sso", "logout", "delivery", "delivery"]
    assert "1 of 2" in idp.run("logouts", "list", "--incomplete")
    assert "It answered Responder." in idp.run("logouts", "show", session["id"])
    assert "its own request" in idp.run("logouts", "show", session["id"])

    payroll.answer_status = None
    assert idp.json("logouts", "retry", session["id"])["complete"]
    assert not payroll.is_signed_in(before)
    assert idp.json("logouts", "list", "--incomplete") == []


def test_a_sign_in_past_the_limit_signs_the_oldest_session_out(idp, monkeypatch):
    monkeypatch.setattr("idp.sessions.index.MAX_SESSIONS_PER_USER", 2)
    wiki = idp.add_app("wiki", slo=("soap",))
    oldest = Browser().signs_in_to(wiki)
    Browser().signs_in_to(wiki).signs_out_at(idp)
    second = Browser().signs_in_to(wiki)
    assert idp.is_signed_in(oldest)

    third = Browser().signs_in_to(wiki)

    wait_until(lambda: not wiki.is_signed_in(oldest))
    assert [idp.is_signed_in(each) for each in (oldest, second, third)] == [False, True, True]


def test_a_password_alone_pushes_out_no_session_with_two_factors(idp, monkeypatch):
    monkeypatch.setattr("idp.sessions.index.MAX_SESSIONS_PER_USER", 2)
    wiki, user = idp.add_app("wiki"), idp.core.users.get("alice")
    where = {"cookie": "c", "browser": "b", "address": "127.0.0.1", "renewing": None}
    strong = idp.core.sessions.start(user, methods=("pwd", "otp", "mfa"), **where)

    for _ in range(3):
        Browser().signs_in_to(wiki)

    live = [session.id for session in idp.core.sessions.of_user("alice")]
    assert strong.id in live
    assert len(live) == 2


def test_a_retry_waits_for_an_app_that_had_been_failing(idp, alice, wiki):
    before = alice.signs_in_to(wiki)
    wiki.soap_fault = "error"
    idp.run("logout", "--user", "alice")
    idp.worker.stop()
    (logout,) = idp.json("logouts", "list")
    for _ in range(3):
        idp.run("logouts", "retry", logout["id"])
    wiki.soap_fault, wiki.before_logout = None, lambda: time.sleep(0.3)

    assert idp.json("logouts", "retry", logout["id"])["complete"]
    assert not wiki.is_signed_in(before)
