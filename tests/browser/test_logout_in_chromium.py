"""Logout in Chromium, with third-party cookies blocked and apps that need their Lax cookie."""

import time

import pytest

from tests.kit.browser import Browser
from tests.kit.chromium import Window
from tests.kit.window import ISOLATED


@pytest.fixture
def idp(deploy):
    return deploy()


def break_down(app, fault):
    if fault == "down":
        app.goes_offline()
    else:
        app.fault = fault


def test_one_sign_in_and_one_logout_on_every_binding(idp, alice):
    wiki, library = idp.add_app("wiki"), idp.add_app("library", slo=("artifact",))
    payroll = idp.add_app("payroll", slo=("post",), needs_cookie=False)
    before = alice.signs_in_to(wiki, payroll, library)

    alice.signs_out_from(wiki)

    alice.until(lambda: wiki.logout_responses)
    assert wiki.logout_responses[0].substatus is None
    assert not any(app.is_signed_in(before) for app in (wiki, payroll, library))
    assert alice.script_errors == []


def test_a_frame_really_gets_no_cookie_and_the_page_says_so(idp, alice):
    wiki = idp.add_app("wiki", "front_channel=frame")
    payroll = idp.add_app("payroll", "front_channel=frame", slo=("post",), needs_cookie=False)
    before = alice.signs_in_to(wiki, payroll)

    alice.signs_out_at(idp)

    assert alice.waits_for_the_outcome() == {wiki.id: "unconfirmed", payroll.id: "unconfirmed"}
    assert wiki.is_signed_in(before)
    assert not payroll.is_signed_in(before)


@pytest.mark.parametrize("fault", ["down", "hang", "error"])
def test_a_logout_begun_on_our_page_gets_past_a_faulty_app(idp, alice, record_property, fault):
    apps = idp.add_apps(*"abcde")
    before = alice.signs_in_to(*apps)
    faulty = apps.pop(2)
    break_down(faulty, fault)

    started = time.monotonic()
    alice.signs_out_at(idp)
    alice.until(lambda: not any(app.sessions for app in apps))
    record_property("seconds", round(time.monotonic() - started, 1))

    assert not any(app.is_signed_in(before) for app in apps)
    states = alice.waits_for_the_outcome()
    assert states == {faulty.id: "unconfirmed"} | {app.id: "confirmed" for app in apps}
    alice.until(lambda: alice.count_windows() == 1)


@pytest.mark.parametrize("position", [2, 3])
def test_an_app_whose_probe_fails_is_visited_last(idp, alice, position):
    apps = idp.add_apps(*"abcd")
    before = alice.signs_in_to(*apps)
    indoors = apps.pop(position)
    alice.context.route(f"{indoors.url}/", lambda route: route.abort())
    visited = []
    for app in (*apps, indoors):
        app.before_logout = lambda app=app: visited.append(app)

    alice.signs_out_from(apps[0])

    alice.until(lambda: apps[0].logout_responses)
    assert visited == [apps[2], apps[1], indoors]
    assert not any(app.is_signed_in(before) for app in apps)


def test_a_helper_that_is_severed_carries_on_by_itself(idp, alice):
    apps = [idp.add_app("wiki"), *idp.add_apps("bank", "vault", headers=ISOLATED)]
    before = alice.signs_in_to(*apps)

    alice.signs_out_at(idp)

    assert set(alice.waits_for_the_outcome().values()) == {"confirmed"}
    assert not any(app.is_signed_in(before) for app in apps)


def test_a_helper_that_is_severed_and_then_stranded_is_taken_over(idp, alice):
    wiki, broken = idp.add_apps("wiki", "broken")
    bank = idp.add_app("bank", headers={"Cross-Origin-Opener-Policy": "same-origin"})
    before = alice.signs_in_to(wiki, broken, bank)
    broken.fault = "error"

    alice.signs_out_at(idp)

    assert alice.waits_for_the_outcome()[wiki.id] == "confirmed"
    assert not wiki.is_signed_in(before)
    assert not bank.is_signed_in(before)


@pytest.mark.parametrize("scripts", [True, False])
def test_twenty_five_apps_complete(idp, chromium, scripts):
    apps = idp.add_apps(*(f"app{number}" for number in range(25)))
    with Window(chromium, java_script_enabled=scripts) as alice:
        before = alice.adopts(Browser().signs_in_to(*apps))

        alice.signs_out_at(idp)

        assert list(alice.waits_for_the_outcome(90).values()) == ["confirmed"] * 25
    assert not any(app.is_signed_in(before) for app in apps)


def test_a_double_click_a_second_tab_and_reload_make_one_logout(idp, alice):
    apps = idp.add_apps(*"abcd")
    before = alice.signs_in_to(*apps)
    other_tab = alice.context.new_page()
    for tab in (other_tab, alice.page):
        tab.goto(f"{idp.url}/idp/logout")

    alice.page.evaluate("b = document.querySelector('[value=all]'); b.click(); b.click()")
    other_tab.click("[value=all]", no_wait_after=True)
    alice.page.wait_for_selector("[data-role=status]")
    alice.page.reload()

    assert set(alice.waits_for_the_outcome().values()) == {"confirmed"}
    assert not any(app.is_signed_in(before) for app in apps)
    assert len(idp.json("logouts", "list")) == 1


def test_a_request_confirmed_on_our_page_returns_to_its_app_in_the_main_window(idp, alice):
    wiki, payroll = idp.add_app("wiki", "ask=always"), idp.add_app("payroll")
    before = alice.signs_in_to(wiki, payroll)

    alice.signs_out_from(wiki)
    alice.page.click("[value=all]", no_wait_after=True)

    alice.until(lambda: alice.page.url == f"{wiki.url}/" and alice.count_windows() == 1)
    assert not payroll.is_signed_in(before)
    assert alice.script_errors == []


def test_the_status_page_updates_live_and_in_words(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",), soap_fault="error")
    alice.signs_in_to(wiki)
    alice.signs_out_at(idp)
    assert alice.waits_for_the_outcome() == {wiki.id: "pending"}
    announced = alice.page.locator("[aria-live=polite]")
    assert "We will keep trying" in "".join(announced.all_inner_texts())
    alice.page.evaluate("window.notReloaded = true")

    wiki.soap_fault = None

    alice.until(lambda: alice.states() == {wiki.id: "confirmed"})
    assert "You are signed out" in "".join(announced.all_inner_texts())
    assert alice.page.evaluate("window.notReloaded")
