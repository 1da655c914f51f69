"""A progress page that carries the next visit with it. These tests play the script's part."""

import pytest

from tests.kit.browser import Browser


def offer(page):
    return next(iter(page.all("//a[@data-offer]/@href")), None)


def take_offers(browser, page):
    while url := offer(page):
        page = browser.open(url, follow=False)
    return page


def asked_of(idp, browser):
    return [url for url, _ in browser.history if url.startswith(idp.url)]


def test_a_logout_takes_one_request_for_each_app(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    alice.history.clear()

    take_offers(alice, alice.open(apps[0].logout_url(), follow=False))

    assert not any(app.is_signed_in(before) for app in apps)
    assert apps[0].logout_responses[0].substatus is None
    assert len(asked_of(idp, alice)) == len(apps)
    assert set(idp.states().values()) == {"confirmed"}


@pytest.mark.parametrize(
    ("referer", "seconds", "pages"), [("ours", 0, 2), ("ours", 2, 4), ("an app's", 0, 4)]
)
def test_a_page_that_is_still_there_serves_a_second_app(idp, alice, referer, seconds, pages):
    apps = idp.add_apps(*"abcde")
    before = alice.signs_in_to(*apps)
    alice.headers["Referer"] = f"{idp.url if referer == 'ours' else apps[1].url}/"
    idp.clock.stop()
    seen, page = 0, alice.open(apps[0].logout_url(), follow=False)

    while url := offer(page):
        idp.clock.advance(seconds)
        seen, page = seen + 1, alice.open(url, follow=False)

    assert seen == pages
    assert not any(app.is_signed_in(before) for app in apps)
    assert apps[0].logout_responses[0].substatus is None


def test_without_scripts_it_takes_one_more(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    alice.history.clear()

    alice.open(apps[0].logout_url())

    assert not any(app.is_signed_in(before) for app in apps)
    assert len(asked_of(idp, alice)) == len(apps) + 1
    assert set(idp.states().values()) == {"confirmed"}


def test_without_scripts_the_server_probes_each_app_in_the_browsers_place(idp, alice):
    *up, down, last = apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    down.server.stop()

    alice.open(apps[0].logout_url())
    alice.carry_on()

    assert not any(app.is_signed_in(before) for app in (*up, last))
    assert [app for app, state in idp.states().items() if state != "confirmed"] == [down.id]


def test_without_scripts_a_dropped_page_costs_no_app_its_visit(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    first = alice.open(apps[0].logout_url(), follow=False)
    second = alice.open(idp.url + first.all("//a[@data-continue]/@href")[0], follow=False)
    assert second.all("//a[@data-continue]/@href")[0].startswith(apps[2].url)

    alice.open(second.url)

    assert not any(app.is_signed_in(before) for app in apps)
    assert apps[0].logout_responses[0].substatus is None


def test_without_scripts_an_error_page_is_met_only_once(idp, alice):
    *sound, broken, last = apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    broken.status_with_cookie = 500
    assert alice.open(apps[0].logout_url()).status == 500

    alice.open(f"{idp.url}/")
    alice.carry_on()

    assert not any(app.is_signed_in(before) for app in (*sound, last))
    assert [app for app, state in idp.states().items() if state != "confirmed"] == [broken.id]
    assert broken.paths.count("/slo") == 1 + len(broken.rehearsals)


def test_a_page_that_a_double_click_drops_costs_no_app_its_visit(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    first = alice.open(apps[0].logout_url(), follow=False)
    assert offer(first).startswith(apps[3].url)

    alice.open(first.url)

    assert not any(app.is_signed_in(before) for app in apps)
    assert apps[0].logout_responses[0].substatus is None


def test_nor_does_an_answer_that_is_brought_twice(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library", "mail")
    before = alice.signs_in_to(*apps)
    second = alice.open(offer(alice.open(apps[0].logout_url(), follow=False)), follow=False)
    assert offer(second).startswith(apps[2].url)

    alice.open(second.url)

    assert not any(app.is_signed_in(before) for app in apps)
    assert apps[0].logout_responses[0].substatus is None


def test_an_offer_that_was_never_taken_is_made_up_for_at_the_next_visit(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll)
    alice.open(wiki.logout_url(), follow=False)
    assert idp.states()[payroll.id] == "pending"

    alice.open(f"{idp.url}/")

    assert not payroll.is_signed_in(before)


def test_an_untaken_offer_gets_the_window_even_if_its_app_fails_in_a_frame(idp, alice):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", status_without_cookie=403)
    before = alice.signs_in_to(wiki, payroll)
    alice.open(wiki.logout_url(), follow=False)
    idp.clock.advance(10)

    alice.open(f"{idp.url}/")

    assert not payroll.is_signed_in(before)
    assert idp.states()[payroll.id] == "confirmed"


def test_an_offer_that_ended_on_an_error_page_is_tried_once_more_and_last(idp, alice):
    wiki, payroll, library = idp.add_apps("wiki", "payroll", "library")
    before = alice.signs_in_to(wiki, payroll, library)
    library.status_with_cookie = 500
    assert take_offers(alice, alice.open(wiki.logout_url(), follow=False)).status == 500

    assert alice.open(f"{idp.url}/").status == 500

    assert not payroll.is_signed_in(before)
    idp.clock.advance(10)
    assert alice.open(f"{idp.url}/idp/logout").states[library.id] == "unconfirmed"


def test_no_offer_is_made_where_it_could_not_be_taken(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    alice.signs_in_to(wiki, payroll)
    url, _ = wiki.trip(wiki.logout_request())
    alice.headers["Sec-Fetch-Dest"] = "iframe"

    page = alice.open(url, follow=False)

    assert page.all("//*[@data-role='progress']")
    assert offer(page) is None


def test_another_browser_with_the_answer_is_given_no_message(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library")
    alice.signs_in_to(*apps)
    url = offer(alice.open(apps[0].logout_url(), follow=False))
    answer = alice.http.get(url, allow_redirects=False).headers["Location"]

    assert Browser().open(answer).status == 404
