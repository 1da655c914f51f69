"""A verdict is right in both directions: no tick beside a live app, and no alarm for a good one."""

from urllib.parse import urljoin

import pytest

from idp.apps.app import Check
from idp.common import urls
from tests.kit.browser import Browser
from tests.kit.plain_apps import WsFedApp
from tests.kit.servers import wait_until


def checked(idp, app, **ends_session):
    found = {name.replace("_", "-"): works for name, works in ends_session.items()}
    check = Check(at=idp.clock(), url=app.protected_url, ends_session=found, advice=[])
    idp.core.apps.record_check(idp.core.apps.get(app.id), check)


def waits(browser):
    """A user who does nothing."""
    delay, _, url = browser.page.headers["Refresh"].partition("; url=")
    assert int(delay) <= 10
    return browser.open(urljoin(browser.page.url, url))


@pytest.mark.parametrize("answers_by", ["redirect", "post"])
@pytest.mark.parametrize("begun_at", ["app", "idp"])
def test_an_unsigned_success_that_the_users_own_logout_brings_back_is_notified(
    idp, alice, begun_at, answers_by
):
    wiki, plain = idp.add_app("wiki"), idp.add_app("plain", answer_key=None, answers_by=answers_by)
    before = alice.signs_in_to(wiki, plain)

    page = alice.open(wiki.logout_url()) if begun_at == "app" else alice.signs_out_at(idp)

    assert not plain.is_signed_in(before)
    assert idp.states() == {wiki.id: "confirmed", plain.id: "notified"}
    assert "may still be" not in page.text.lower()
    assert [answer.substatus for answer in wiki.logout_responses] == [None] * (begun_at == "app")


def test_not_in_a_logout_that_the_user_might_want_to_evade(idp, alice):
    plain = idp.add_app("plain", answer_key=None)
    alice.signs_in_to(plain)
    idp.run("logout", "--user", "alice")

    assert alice.open(f"{idp.url}/").states == {plain.id: "unconfirmed"}


def test_nor_from_a_frame_or_from_another_browser(idp, alice):
    framed = idp.add_app("framed", "front_channel=frame", answer_key=None)
    plain = idp.add_app("plain", answer_key=None, status_with_cookie=500)
    before = alice.signs_in_to(framed, plain)

    Browser().open(alice.signs_out_at(idp).url)
    idp.clock.advance(10)  # Until then the visit may still be answered.

    assert framed.is_signed_in(before)
    assert plain.is_signed_in(before)
    states = alice.open(f"{idp.url}/idp/logout").states
    assert states == {framed.id: "unconfirmed", plain.id: "unconfirmed"}


@pytest.mark.parametrize("is_checked", [False, True])
def test_nor_after_a_cross_site_post_until_a_check_shows_that_it_works(idp, alice, is_checked):
    plain = idp.add_app("plain", answer_key=None, slo=("post",), needs_cookie=not is_checked)
    if is_checked:
        checked(idp, plain, top_level=True)
    before = alice.signs_in_to(plain)

    assert alice.signs_out_at(idp).states == {plain.id: "notified" if is_checked else "unconfirmed"}
    assert plain.is_signed_in(before) != is_checked


def test_an_unsigned_denial_of_an_earlier_sign_in_raises_no_alarm(idp, alice):
    plain = idp.add_app("plain", answer_key=None)
    alice.signs_in_to(plain)
    plain.sessions.clear()
    before = alice.signs_in_to(plain)

    assert alice.signs_out_at(idp).states == {plain.id: "notified"}
    assert not plain.is_signed_in(before)


@pytest.mark.parametrize("is_checked", [False, True])
def test_notified_is_worded_as_signed_out_only_after_a_check(idp, alice, is_checked):
    courses = idp.add_cas_app("courses")
    if is_checked:
        checked(idp, courses, back_channel=True)
    alice.signs_in_to(courses)

    page = alice.signs_out_at(idp)

    assert page.states == {"courses": "notified"}
    assert ("signed out" in page.text.lower(), "✓" in page.text) == (is_checked, is_checked)
    assert ("Told to sign out" in page.text) != is_checked


@pytest.mark.parametrize(
    ("trouble", "state"),
    [
        ({"front_status": 404}, "unconfirmed"),
        ({"front_status": 500}, "unconfirmed"),
        ({"headers": {"X-Frame-Options": "SAMEORIGIN"}}, "unconfirmed"),
        ({"headers": {"Content-Security-Policy": "frame-ancestors 'self'"}}, "unconfirmed"),
        (
            {
                "headers": {
                    "Content-Security-Policy": "frame-ancestors *",
                    "X-Frame-Options": "DENY",
                }
            },
            "notified",
        ),
        (
            {"headers": {"Content-Security-Policy": "frame-ancestors http://127.0.0.1:*"}},
            "notified",
        ),
        ({"front_status": 204}, "notified"),
    ],
)
def test_a_frame_that_fails_or_is_blocked_is_not_notified(idp, alice, trouble, state):
    chat = idp.add_client("chat", logout=["front"], needs_cookie=state != "notified", **trouble)
    before = alice.signs_in_to(chat)

    assert alice.signs_out_at(idp).states == {"chat": state}
    assert chat.is_signed_in(before) == (state != "notified")


@pytest.mark.parametrize("known_by", ["check", "message"])
def test_nor_is_one_that_lacks_a_cookie_which_is_known_to_be_needed(idp, alice, known_by):
    setting = f"frontchannel_logout_session_required={known_by == 'check'}"
    chat = idp.add_client("chat", setting, logout=["front"], needs_cookie=True)
    if known_by == "check":
        checked(idp, chat, top_level=True, no_cookie=False)
    before = alice.signs_in_to(chat)

    assert alice.signs_out_at(idp).states == {"chat": "unconfirmed"}
    assert chat.is_signed_in(before)


def test_a_frame_on_our_own_site_has_its_cookie(idp, alice):
    deaf = WsFedApp("urn:deaf", "127.0.0.1", idp.url)
    idp.apps.append(deaf)
    idp.run("app", "add", "wsfed", deaf.id, "--reply-url", f"{deaf.url}/app")
    deaf.follows_wreply = False
    before = alice.signs_in_to(deaf)

    assert alice.signs_out_at(idp).states == {deaf.id: "notified"}
    assert not deaf.is_signed_in(before)


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("https://login.example.edu", "https://wiki.cs.example.edu:8443/slo", True),
        ("https://login.example.ac.uk", "https://other.ac.uk", False),
        ("https://one.azurewebsites.net", "https://two.azurewebsites.net", False),
        ("http://127.0.0.1", "http://127.1.0.1", False),
        ("http://localhost", "https://localhost", False),
    ],
)
def test_sites_are_told_apart_as_a_browser_does(first, second, is_same):
    assert urls.same_site(first, second) == is_same


@pytest.fixture
def asker(idp, alice):
    """It ends its session only when it gets our answer, and the logout will be partial."""
    wiki, deaf = idp.add_app("wiki", waits_for_answer=True), idp.add_app("deaf", slo=())
    return wiki, alice.signs_in_to(wiki, deaf)


@pytest.mark.parametrize("is_over_already", [False, True])
def test_the_app_that_asked_is_not_signed_out_until_it_has_its_answer(
    idp, alice, asker, is_over_already
):
    wiki, before = asker
    if is_over_already:
        idp.run("logout", "--user", "alice")

    page = alice.open(wiki.logout_url())

    assert (page.states[wiki.id], wiki.is_signed_in(before)) == ("pending", True)
    waits(alice)
    assert (idp.states()[wiki.id], wiki.is_signed_in(before)) == ("confirmed", False)
    assert [answer.substatus for answer in wiki.logout_responses] == ["PartialLogout"]


def test_the_user_may_stay_on_the_page(alice, asker):
    page = alice.open(asker[0].logout_url())

    page = alice.open(urljoin(page.url, page.all("//a[contains(., 'Stay')]/@href")[0]))

    assert page.states
    assert "Refresh" not in page.headers


def test_if_that_page_is_closed_the_server_tells_the_app(idp, alice, asker):
    wiki, before = asker
    wiki.needs_cookie = False
    alice.open(wiki.logout_url())

    idp.clock.advance(61)

    wait_until(lambda: not wiki.is_signed_in(before))


def test_or_else_the_next_sign_in_does(idp, alice, asker):
    wiki, before = asker
    alice.open(wiki.logout_url())

    alice.open(idp.add_app("mail").protected_url)

    assert not wiki.is_signed_in(before)


def test_the_same_holds_after_signing_out_here_only(idp, alice, asker):
    wiki, before = asker
    idp.run("app", "set", wiki.id, "ask=always")
    alice.open(wiki.logout_url())
    alice.choose("local")
    assert wiki.id in idp.sessions()[0]["apps"]

    waits(alice)

    assert not wiki.is_signed_in(before)
    assert wiki.id not in idp.sessions()[0]["apps"]


def test_and_for_a_client_that_waits_for_its_return_redirect(idp, alice):
    chat, deaf = idp.add_client("chat", logout=[]), idp.add_app("deaf", slo=())
    alice.signs_in_to(chat, deaf)

    assert alice.open(chat.logout_url()).states["chat"] == "unsupported"
    assert waits(alice).url.startswith(f"{chat.url}/bye")


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_logout_messages_are_taken_at_the_sign_in_address_too(idp, alice, binding):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)
    for app in (wiki, payroll):
        app.reads(idp.metadata().replace(b'/idp/slo"', b'/idp/sso"'))

    alice.open(wiki.logout_url(binding))

    assert not payroll.is_signed_in(before)
    assert set(idp.states().values()) == {"confirmed"}
