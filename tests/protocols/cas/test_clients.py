"""What real CAS clients send."""

from urllib.parse import parse_qs, urlsplit

import pytest
from lxml import etree


@pytest.fixture
def courses(idp):
    return idp.add_cas_app("courses")


def test_a_target_is_answered_with_an_artifact(alice, courses):
    alice.open(courses.cas_url("login", TARGET=courses.held_url))
    query = parse_qs(urlsplit(alice.sign_in().url).query)
    request = (
        '<E><Request xmlns="urn:oasis:names:tc:SAML:1.0:protocol">'
        f"<AssertionArtifact>{query['SAMLart'][0]}</AssertionArtifact></Request></E>"
    )

    answer = courses.http.post(courses.cas_url("samlValidate", TARGET=courses.held_url), request)

    assert "ticket" not in query
    assert etree.fromstring(answer.content).findtext(".//{*}NameIdentifier") == "alice"
    by_form = alice.open(
        courses.cas_url("login", TARGET=courses.held_url, method="POST"), follow=False
    )
    assert by_form.all("//form//input/@name") == ["SAMLart"]


@pytest.mark.parametrize("is_registered", [True, False])
def test_logout_returns_to_a_url_only_if_it_is_registered(idp, alice, courses, is_registered):
    before = alice.signs_in_to(courses)
    url = f"{courses.url}/{'app' if is_registered else 'other'}/bye"

    alice.open(courses.cas_url("logout", url=url))
    page = alice.choose("all")

    assert not courses.is_signed_in(before)
    assert page.url.startswith(url if is_registered else idp.url)


def test_a_client_may_add_a_slash_of_its_own(idp, alice, courses):
    url = courses.cas_url("/validate", service=courses.held_url, ticket=courses.ticket(alice))

    assert courses.http.get(url, allow_redirects=False).text == "yes\nalice\n"
    assert "You are signed in" in alice.open(f"{idp.url}/idp/cas/").text
