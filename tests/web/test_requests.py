"""How any request is read, and what any response gets."""

from urllib.parse import urlsplit

import pytest
from flask import request

from idp.server.application import create_app


def get(idp, path, **options):
    client = create_app(idp.core).test_client(use_cookies=False)
    return client.get(path, base_url=idp.url, **options)


@pytest.mark.parametrize("is_signed_in", [False, True])
def test_the_first_of_our_cookies_counts_among_those_of_other_sites(idp, alice, is_signed_in):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(*[wiki] * is_signed_in)
    url = urlsplit(wiki.trip(wiki.authn_request())[0])
    own = [f"{each.name}={each.value}" for each in alice.http.cookies]
    cookies = "; ".join(['other="a b"', "x_lastcall_session=1", *own, "lastcall_session=later"])

    page = get(idp, f"{url.path}?{url.query}", headers={"Cookie": cookies})

    assert ("SAMLResponse" in page.text) == is_signed_in
    assert page.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize("lead", ["", "\xa0", "\x85", "\x0b", "x"])
def test_a_cookie_counts_only_under_its_exact_name(idp, alice, lead):
    alice.signs_in_to(idp.add_app("wiki"))
    cookies = "; ".join(f"{lead}{each.name}={each.value}" for each in alice.http.cookies)

    page = get(idp, "/", environ_overrides={"HTTP_COOKIE": cookies})

    assert ("You are signed in" in page.text) == (lead == "")


def test_a_malformed_request_is_refused(idp):
    unknown = f"/idp/logout/{'0' * 32}/next"
    for path in ("/idp/slo", "/idp/sso?SAMLRequest=%ff", unknown, "/idp/logout/%C3%A9/visit/x"):
        assert 300 <= get(idp, path).status_code < 500


@pytest.mark.parametrize("no_http_500", ["expected here"])
def test_a_bug_gets_the_usual_page(idp, monkeypatch):
    monkeypatch.setattr("idp.protocols.saml.logout_routes.parameters", lambda: 1 / 0)

    page = get(idp, "/idp/slo")

    assert page.status_code == 500
    assert "Something went wrong on our side." in page.text


def test_a_programs_hooks_see_every_request(idp):
    app, seen = create_app(idp.core), []
    app.before_request(lambda: seen.append(request.path))

    app.test_client().get("/idp/slo")

    assert seen == ["/idp/slo"]
