"""Two tabs that are opened at once, on a first visit."""

import json

import pytest

from tests.kit.browser import PASSWORD, Browser
from tests.kit.passkey import Passkey


def two_tabs(first_url, second_url):
    """Neither request has a cookie, and the second answer's cookies are stored last."""
    first, second = Browser(), Browser()
    first.open(first_url)
    second.open(second_url)
    first.http.cookies.update(second.http.cookies)
    second.http = first.http
    return first, second


@pytest.mark.parametrize("order", [1, -1])
def test_two_tabs_opened_at_once_on_a_first_visit_both_work(idp, order):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    tabs = two_tabs(wiki.protected_url, chat.protected_url)

    for tab in tabs[::order]:
        tab.sign_in()

    assert all(app.is_signed_in(tabs[0]) for app in (wiki, chat))
    assert len(idp.sessions()) == 1


def test_a_passkey_works_in_either_tab(deploy, alice):
    idp = deploy(host="localhost")
    passkey, form = Passkey(idp.url), "//form[@data-passkey]"

    def options(browser):
        return json.loads(browser.page.all(f"{form}/@data-options")[0])

    alice.open(f"{idp.url}/idp/account/factors")
    alice.sign_in()
    alice.submit(form, credential=passkey.create(options(alice)))
    first, _ = two_tabs(f"{idp.url}/idp/login", f"{idp.url}/idp/login")

    assert "You are signed in" in first.submit(form, credential=passkey.use(options(first))).text


def test_a_second_tab_lets_no_form_from_elsewhere_through(idp):
    login = f"{idp.url}/idp/login"
    first, _ = two_tabs(login, login)
    own, foreign = (
        page.all("//input[@name='csrf']/@value")[0] for page in (first.page, Browser().open(login))
    )
    form = {"username": "alice", "password": PASSWORD}

    assert first.open(login, form | {"csrf": foreign}).status == 403
    assert first.open(login, form | {"csrf": own}, cross_site=True).status == 403
    first.headers["Sec-Fetch-Site"] = "same-site"
    assert first.open(login, form | {"csrf": own}).status == 403
    assert idp.sessions() == []
