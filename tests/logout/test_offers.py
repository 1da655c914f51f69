"""A progress page that carries the next visit with it. These tests play the script's part."""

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


def test_an_offer_that_ended_on_an_error_page_does_not_strand_the_browser_again(idp, alice):
    wiki, payroll, library = idp.add_apps("wiki", "payroll", "library")
    before = alice.signs_in_to(wiki, payroll, library)
    library.fault = "error"
    assert take_offers(alice, alice.open(wiki.logout_url(), follow=False)).status == 500

    page = alice.open(f"{idp.url}/")

    assert not payroll.is_signed_in(before)
    assert page.states[library.id] == "unconfirmed"


def test_another_browser_with_the_answer_is_given_no_message(idp, alice):
    apps = idp.add_apps("wiki", "payroll", "library")
    alice.signs_in_to(*apps)
    url = offer(alice.open(apps[0].logout_url(), follow=False))
    answer = alice.http.get(url, allow_redirects=False).headers["Location"]

    assert Browser().open(answer).status == 404
