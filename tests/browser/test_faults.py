"""No app can strand a logout, in Chromium or in Firefox.

Each app needs its SameSite=Lax cookie. No test presses Back, and each click is written out.
"""

import time

import pytest

from tests.kit import chromium, firefox
from tests.kit.browser import PASSWORD, Browser
from tests.kit.window import ISOLATED

SIGN_OUT_OF_THE_REST = "form[data-due] button"
BLOCK_EVERY_POP_UP = "window.open = () => null"  # Even on a click, as the strictest blockers do.


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in ("chromium", "firefox")],
)
def new_window(request):
    kind = {"chromium": chromium, "firefox": firefox}[request.param]
    browser = request.getfixturevalue(request.param)
    return lambda: kind.Window(browser)


@pytest.fixture
def alice(new_window):
    with new_window() as window:
        yield window


@pytest.fixture
def idp(deploy):
    return deploy()


def signs_in(window, *apps):
    """Returns the old cookies."""
    return window.adopts(Browser().signs_in_to(*apps))


def signed_in(before, apps):
    return [app.id for app in apps if app.is_signed_in(before)]


def answer_to(window, asker):
    """Waits until the user is back at the app that asked, with no other window left open."""
    window.until(lambda: asker.logout_responses and window.url == f"{asker.url}/")
    window.until(lambda: window.count_windows() == 1)
    return asker.logout_responses[-1].substatus or "Success"


def outcome_of_the_click(window):
    window.click(SIGN_OUT_OF_THE_REST)
    window.until(lambda: not window.shows(SIGN_OUT_OF_THE_REST))
    states = window.waits_for_the_outcome()
    window.until(lambda: window.count_windows() == 1)
    return states


def test_the_browser_blocks_pop_ups_and_gives_a_frame_no_cookie(idp, alice):
    wiki = idp.add_app("wiki", "front_channel=frame")
    before = signs_in(alice, wiki)
    alice.open(f"{idp.url}/idp/logout")
    alice.until(lambda: alice.shows("[value=all]"))
    assert alice.evaluate("window.open() === null")

    alice.click("[value=all]")

    assert alice.waits_for_the_outcome() == {wiki.id: "unconfirmed"}
    assert [request.had_cookie for request in wiki.logout_requests] == [False]
    assert wiki.is_signed_in(before)


def test_healthy_apps_need_no_click_even_at_first_and_however_isolated(idp, alice):
    apps = [*idp.add_apps(*"abc"), *idp.add_apps(*"de", headers=ISOLATED)]
    for _ in range(2):
        before = signs_in(alice, *apps)
        apps[0].logout_responses.clear()

        alice.signs_out_from(apps[0])

        assert answer_to(alice, apps[0]) == "Success"
        assert signed_in(before, apps) == []


def test_a_slow_app_needs_no_click(idp, alice):
    apps = idp.add_apps(*"abcde")
    before = signs_in(alice, *apps)
    apps[2].delay = idp.core.settings.logout.wait_seconds + 0.2

    alice.signs_out_from(apps[0])

    assert answer_to(alice, apps[0]) == "Success"
    assert signed_in(before, apps) == []


@pytest.mark.parametrize(("count", "has_history"), [(1, False), (2, False), (2, True)])
def test_apps_that_answer_500_for_the_first_time_cost_no_click(idp, alice, count, has_history):
    apps = idp.add_apps(*"abcde")
    if has_history:
        Browser().signs_in_to(*apps).open(apps[1].logout_url())
    before = signs_in(alice, *apps)
    broken = [apps.pop(position) for position in (4, 2)[:count]]
    for app in broken:
        app.fault = "error"

    alice.signs_out_from(apps[0])

    states = alice.waits_for_the_outcome()
    assert [states[app.id] for app in broken] == ["unconfirmed"] * count
    assert signed_in(before, apps) == []
    assert alice.shows(SIGN_OUT_OF_THE_REST)


def test_one_click_reaches_an_app_in_doubt_past_one_that_is_broken(idp, alice):
    fussy = idp.add_app("fussy", status_without_cookie=500)
    apps = [*idp.add_apps(*"abc"), fussy]
    broken = idp.add_app("broken")
    before = signs_in(alice, *apps, broken)
    broken.fault = "error"
    alice.signs_out_from(apps[0])

    states = outcome_of_the_click(alice)

    assert (states[fussy.id], states[broken.id]) == ("confirmed", "unconfirmed")
    assert signed_in(before, apps) == []


@pytest.mark.parametrize("fault", ["down", "hang", "hang with the cookie"])
def test_an_app_that_gives_no_answer_costs_no_click(idp, alice, fault):
    apps = idp.add_apps(*"abcde")
    before = signs_in(alice, *apps)
    faulty = apps.pop(3)  # The second to be visited, which has no progress page of its own.
    if fault == "down":
        faulty.goes_offline()
    elif fault == "hang":
        faulty.fault = "hang"
    else:  # Neither a probe nor a rehearsal can foresee it, so only the timer helps.
        faulty.before_logout = lambda: time.sleep(40)

    alice.signs_out_from(apps[0])

    assert alice.waits_for_the_outcome()[faulty.id] == "unconfirmed"
    assert signed_in(before, apps) == []


def test_an_asker_that_waits_for_our_answer_gets_it_though_the_user_does_nothing(idp, alice):
    apps = [idp.add_app("asker", waits_for_answer=True), *idp.add_apps(*"bcd")]
    broken = idp.add_app("broken")
    before = signs_in(alice, *apps, broken)
    broken.fault = "error"

    alice.signs_out_from(apps[0])

    assert alice.waits_for_the_outcome()[apps[0].id] == "pending"
    assert signed_in(before, apps) == [apps[0].id]
    assert answer_to(alice, apps[0]) == "PartialLogout"
    assert signed_in(before, apps) == []


def test_one_click_reaches_parties_that_ignore_wreply(idp, alice):
    apps = idp.add_apps(*"abc")
    deaf = [idp.add_wsfed_app(name) for name in "de"]
    for party in deaf:
        party.follows_wreply = False
    before = signs_in(alice, *apps, *deaf)
    alice.signs_out_from(apps[0])

    alice.click(SIGN_OUT_OF_THE_REST)

    assert answer_to(alice, apps[0]) == "Success"
    assert signed_in(before, [*apps, *deaf]) == []
    assert [idp.states()[party.id] for party in deaf] == ["notified", "notified"]


def parties_with_no_clean_up(idp):
    missing, confused = idp.add_wsfed_app("missing"), idp.add_wsfed_app("confused")
    missing.lacks_cleanup, confused.lacks_cleanup = 404, "sign-in"
    return missing, confused


def test_parties_with_no_clean_up_get_no_tick(idp, alice):
    apps, parties = idp.add_apps(*"abc"), parties_with_no_clean_up(idp)
    before = signs_in(alice, *apps, *parties)
    alice.signs_out_from(apps[0])

    states = outcome_of_the_click(alice)

    assert [states[party.id] for party in parties] == ["unconfirmed", "unconfirmed"]
    assert signed_in(before, apps) == []
    alice.click("[data-continue]")
    assert answer_to(alice, apps[0]) == "PartialLogout"


def test_nor_do_they_cost_the_sign_in_that_follows_an_administrators_logout(idp, alice):
    mail, *apps = idp.add_apps("mail", *"abc")
    before = signs_in(alice, *apps, *parties_with_no_clean_up(idp))
    idp.run("logout", "--user", "alice")

    alice.open(mail.protected_url)

    alice.waits_for_the_outcome()
    assert signed_in(before, apps) == []
    alice.click("a[href$='/continue']")
    alice.until(lambda: alice.shows("[name=password]"))
    alice.evaluate("document.querySelector('[name=username]').value = 'alice'")
    alice.evaluate(f"document.querySelector('[name=password]').value = {PASSWORD!r}")
    alice.click("button")
    alice.until(lambda: alice.url == mail.protected_url)
    assert mail.is_signed_in(alice.copy())


def test_an_error_page_that_severs_the_helper_window_comes_last(idp, alice):
    apps = [*idp.add_apps(*"ab"), *idp.add_apps(*"cd", status_without_cookie=500)]
    broken = idp.add_app("broken", headers=ISOLATED)
    before = signs_in(alice, *apps, broken)
    broken.fault = "error"
    alice.signs_out_from(apps[0])

    alice.click(SIGN_OUT_OF_THE_REST)

    alice.until(lambda: signed_in(before, apps) == [])
    assert alice.waits_for_the_outcome()[broken.id] == "unconfirmed"


def test_with_every_pop_up_blocked_the_click_opens_a_tab(idp, alice):
    apps = [*idp.add_apps(*"abc"), *idp.add_apps(*"de", status_without_cookie=500)]
    before = signs_in(alice, *apps)
    alice.run_in_every_page(BLOCK_EVERY_POP_UP)
    alice.signs_out_from(apps[0])

    alice.click(SIGN_OUT_OF_THE_REST)

    assert alice.until(lambda: apps[0].logout_responses)[0].substatus is None
    assert signed_in(before, apps) == []
    assert alice.until(lambda: alice.url).startswith((idp.url, apps[0].url))


def test_nor_does_a_logout_begun_on_our_page_need_a_pop_up_to_pass_an_error(idp, alice):
    apps = idp.add_apps(*"abcde")
    before = signs_in(alice, *apps)
    (broken := apps.pop(2)).fault = "error"
    alice.run_in_every_page(BLOCK_EVERY_POP_UP)

    alice.signs_out_at(idp)

    assert alice.waits_for_the_outcome()[broken.id] == "unconfirmed"
    assert signed_in(before, apps) == []
