"""The password form, its cookies, and what every page has in common."""

import json
import re

import pytest

from tests.kit.browser import PASSWORD, Browser


def try_password(idp, browser, password, username="alice"):
    browser.open(f"{idp.url}/idp/login")
    return browser.sign_in(username, password)


def test_a_wrong_password_and_an_unknown_user_get_the_same_answer(idp, alice):
    assert try_password(idp, alice, "wrong").text == try_password(idp, alice, "x", "nobody").text
    assert "wrong" in try_password(idp, alice, "").text
    assert not idp.is_signed_in(alice)
    assert "You are signed in" in try_password(idp, alice, PASSWORD, " ALICE ").text


def test_a_form_from_elsewhere_signs_nobody_in(idp, alice):
    mallory = Browser()
    token = mallory.open(f"{idp.url}/idp/login").all("//input[@name='csrf']/@value")[0]
    alice.open(f"{idp.url}/idp/login")
    form = {"username": "alice", "password": PASSWORD}

    assert alice.open(f"{idp.url}/idp/login", form).status == 403
    assert alice.open(f"{idp.url}/idp/login", form | {"csrf": token}).status == 403
    assert idp.sessions() == []


def test_guessing_is_throttled_without_locking_the_user_out(deploy):
    idp = deploy(server_proxies=1, signin_failures_per_address=8)

    def attempt(address, password, username="alice"):
        browser = Browser()
        adapter = browser.http.get_adapter("http://")
        adapter.add_headers = lambda sent, **_: sent.headers.update({"X-Forwarded-For": address})
        return try_password(idp, browser, password, username)

    assert [attempt("192.0.2.1", "guess").status for _ in range(6)] == [200] * 5 + [429]
    blocked = attempt("192.0.2.1", PASSWORD)
    assert (blocked.status, "Retry-After" in blocked.headers) == (429, True)
    assert [attempt("192.0.2.1", "guess", name).status for name in "ab"] == [200, 429]
    assert all("You are signed in" in attempt("192.0.2.2", PASSWORD).text for _ in range(10))


def test_cookies_from_before_a_sign_in_do_not_share_in_it(idp, alice):
    alice.open(f"{idp.url}/idp/login")
    planted = alice.copy()

    alice.sign_in()

    assert idp.is_signed_in(alice)
    assert not idp.is_signed_in(planted)
    assert not planted.open(f"{idp.url}/idp/logout").asks_to_confirm


def test_cookies_are_locked_down_under_https(deploy):
    idp = deploy(base_url="https://login.example.edu")
    client = idp.server.app.test_client()
    form = client.get("https://login.example.edu/idp/login")
    token = re.search('name="csrf" value="(.*?)"', form.text)[1]
    fields = {"csrf": token, "username": "alice", "password": PASSWORD}

    cookies = client.post("https://login.example.edu/idp/login", data=fields).headers.getlist(
        "Set-Cookie"
    )

    assert len(cookies) == 2
    for cookie in cookies:
        assert cookie.startswith("__Host-")
        assert {"Secure", "HttpOnly", "SameSite=Lax"} <= set(cookie.split("; "))


def test_another_user_on_the_same_browser_signs_the_first_one_out(idp, alice):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", slo=("soap",))
    library = idp.add_app("library")
    idp.add_user("bob")
    before = alice.signs_in_to(wiki, payroll)

    library.send(alice, library.authn_request(ForceAuthn="true"))
    alice.sign_in("bob")

    assert library.is_signed_in(alice)
    assert not wiki.is_signed_in(before)
    assert not payroll.is_signed_in(before)
    assert [(each["user"], each["apps"]) for each in idp.sessions()] == [("bob", [library.id])]


def test_markup_in_a_name_stays_text(idp, alice):
    name = '<script>alert("x")</script> {{ 7*7 }}'
    wiki = idp.add_app("wiki", display_name=name)

    pages = [alice.open(wiki.protected_url), alice.sign_in('"><i>', "wrong")]
    alice.sign_in()
    pages += [alice.open(f"{idp.url}/idp/logout"), alice.choose("all")]

    for page in pages:
        assert name in page.text
        assert not page.all("//main//script | //i")


@pytest.mark.parametrize("path", ["/", "/idp/login", "/idp/logout", "/idp/slo", "/nowhere"])
def test_every_page_has_a_strict_policy_and_loads_nothing_from_elsewhere(idp, alice, path):
    page = alice.open(idp.url + path)

    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert page.headers["Cache-Control"] == "no-store"
    assert {alice.open(idp.url + file).status for file in page.all("//link/@href | //@src")} == {
        200
    }


def test_no_secret_reaches_the_log(idp, alice, audit_log):
    wiki = idp.add_app("wiki")
    alice.open(wiki.protected_url)
    alice.sign_in(PASSWORD, "typed into the wrong field")
    alice.sign_in()
    secrets = [PASSWORD, wiki.responses[0].name_id, *alice.http.cookies.values()]
    alice.open(wiki.logout_url())

    events = [line["event"] for line in audit_log if line["event"] != "admin"]
    assert events[:3] == ["signin.failed", "signin", "sso"]
    assert not any(secret in json.dumps(audit_log) for secret in secrets)


def test_pages_take_the_brand_and_can_be_overridden(deploy, alice):
    login = '{% extends "default/login.html" %}{% block footer %}<p>Call 4357</p>{% endblock %}'
    frames = "{% for url in logout_urls %}<p>{{ url }}</p>{% endfor %}"
    idp = deploy(
        brand_name="Example University",
        brand_colour="#aa0000",
        brand_logo="crest.svg",
        files={
            "templates/login.html": login,
            "templates/frames.html": frames,
            "templates/static/crest.svg": "<svg/>",
        },
    )
    wiki = idp.add_app("wiki", "front_channel=frame")

    page = alice.open(wiki.protected_url)
    assert "Call 4357" in page.text
    assert "Example University" in page.text
    assert Browser().open(idp.url + page.all("//img/@src")[0]).html == "<svg/>"
    assert "#aa0000" in Browser().open(f"{idp.url}/idp/static/brand.css").html
    assert Browser().open(f"{idp.url}/idp/static/..%2f..%2fconfig/keys/seal.secret").status == 404
    alice.sign_in()
    alice.open(f"{idp.url}/idp/logout")
    assert alice.choose("all").text.startswith(f"{wiki.url}/slo?SAMLRequest=")
