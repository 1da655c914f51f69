"""The limits of docs/reference/limits.md that a request can pass, in a server under a cap."""

import contextlib
import http.client
import zlib
from urllib.parse import urlencode

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD, Browser
from tests.limits.capped import MB, SERVER_MEMORY

pytestmark = pytest.mark.xdist_group("limits")

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def status_of(idp, method, path, body=None, headers=FORM):
    """None if the server hangs up without waiting for the rest."""
    connection = http.client.HTTPConnection("127.0.0.1", idp.server.port, timeout=30)
    with contextlib.closing(connection), contextlib.suppress(ConnectionError):
        connection.request(method, path, body, headers)
        return connection.getresponse().status
    return None


def extended(xml, content="", attributes=""):
    extension = f'<samlp:Extensions><x:a xmlns:x="urn:x" {attributes}>{content}</x:a>'
    return xml.replace("</saml:Issuer>", f"</saml:Issuer>{extension}</samlp:Extensions>")


BODY_PATHS = ["/idp/sso", "/idp/slo/soap", "/idp/login", "/idp/oidc/token", "/idp/cas/samlValidate"]


@pytest.mark.parametrize("path", BODY_PATHS)
def test_a_large_body_is_refused_before_it_is_sent(capped, path):
    announced = FORM | {"Content-Length": str(512 * 1024 + 1)}

    assert status_of(capped, "POST", path, headers=announced) == 413


@pytest.mark.parametrize("path", BODY_PATHS)
def test_a_body_of_unknown_length_is_not_held_in_memory(capped, path):
    chunks = (b"a" * MB for _ in range(2 * SERVER_MEMORY // MB))

    assert status_of(capped, "POST", path, chunks) in (400, 403, 413, None)


def test_a_large_upload_is_refused_before_it_is_sent(capped):
    token = capped.run("token", "create", "tests", "--user", "alice").strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Length": str(8 * MB + 1)}

    assert status_of(capped, "POST", "/idp/admin/api/metadata", headers=headers) == 413


def test_a_long_address_or_header_is_refused(capped):
    assert status_of(capped, "GET", "/?" + "a" * MB) in (400, 414, 431, None)
    assert status_of(capped, "GET", "/", headers={"Cookie": "a" * MB}) in (400, 431, None)


def test_a_message_is_inflated_only_up_to_the_limit(capped):
    bomb = wire.b64(zlib.compress(b" " * 4 * MB, wbits=-15))

    page = Browser().open(f"{capped.url}/idp/slo?{urlencode({'SAMLRequest': bomb})}")

    assert (page.status, "the limit is 256 kB" in page.text) == (413, True)


def test_entities_are_not_expanded(capped):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    xml = extended(capped.wiki.authn_request(), "&e10;")

    page = capped.wiki.send(Browser(), f'<!DOCTYPE a [<!ENTITY e0 "a">{entities}]>{xml}', key=None)

    assert (page.status, "not SAML" in page.text) == (400, True)


def sign_in_request(idp, content="", attributes="", *, relay_state=None, key=None, **root):
    xml = extended(idp.wiki.authn_request(**root), content, attributes)
    return idp.wiki.trip(xml, "post", relay_state, key)


def of_size(idp, size):
    spare = size - len(extended(idp.wiki.authn_request()))
    return sign_in_request(idp, " " * spare)


def numbered(pattern, count):
    return " ".join(pattern.format(number) for number in range(count))


def with_elements(idp, count):
    signed = etree.fromstring(wire.sign(extended(idp.wiki.authn_request()), idp.wiki.key))
    return sign_in_request(idp, "<b/>" * (count - len(list(signed.iter()))), key="own")


def with_indexes(idp, count):
    xml = idp.wiki.logout_request(indexes=[f"_{number}" for number in range(count)])
    return idp.wiki.trip(xml)


# Name -> the limit, the request that has so much of it, and what the refusal says.
EDGES = {
    "message size": (256 * 1024, of_size, "too large"),
    "depth": (
        256,
        lambda idp, n: sign_in_request(idp, "<b>" * (n - 3) + "</b>" * (n - 3)),
        "depth",
    ),
    "elements": (5000, with_elements, "too complex"),
    "attributes": (
        64,
        lambda idp, n: sign_in_request(idp, "", numbered('a{}=""', n), key="own"),
        "too complex",
    ),
    "namespaces": (
        32,
        lambda idp, n: sign_in_request(idp, "", numbered('xmlns:n{0}="u:{0}"', n - 3), key="own"),
        "too complex",
    ),
    "RelayState": (4096, lambda idp, n: sign_in_request(idp, relay_state="a" * n), "RelayState"),
    "ID": (256, lambda idp, n: sign_in_request(idp, ID="a" * n), "ID is longer"),
    "SessionIndexes": (100, with_indexes, "more than 100"),
    "state": (2048, lambda idp, n: (idp.chat.authorize_url(state="a" * n), None), "state"),
    "CAS service": (
        2048,
        lambda idp, n: (
            idp.courses.cas_url("login", service=f"{idp.courses.url}/app/".ljust(n, "a")),
            None,
        ),
        "not a registered app",
    ),
    "wctx": (4096, lambda idp, n: (idp.portal.sts_url(wctx="a" * n), None), "wctx"),
}


@pytest.mark.parametrize("name", EDGES)
def test_the_limit_is_allowed_and_one_more_is_refused(capped, name):
    limit, request, cause = EDGES[name]

    within, beyond = (Browser().open(*request(capped, size)) for size in (limit, limit + 1))

    assert within.status == 200, within.text
    assert 400 <= beyond.status < 500
    assert cause in beyond.text


def test_made_up_names_in_xml_are_not_kept(capped, alice):
    def megabytes():
        return sum(each.memory_info().rss for each in capped.processes) / MB

    before = megabytes()

    for message in range(500):  # 120 MB of names
        names = "".join(f"<n{message}-{number}{'a' * 1000}/>" for number in range(240))
        assert status_of(capped, "POST", "/idp/slo/soap", f"<a>{names}</a>") == 400

    assert megabytes() - before < 60
    signed_in = alice.signs_in_to(capped.wiki)
    alice.open(capped.wiki.logout_url("post"))
    assert not capped.is_signed_in(signed_in)


def test_a_long_nonce_is_sent_back_as_an_error(capped):
    assert Browser().open(capped.chat.authorize_url(nonce="a" * 512)).asks_for_password

    Browser().open(capped.chat.authorize_url(nonce="a" * 513))

    assert capped.chat.answers[-1]["error"] == "invalid_request"


def test_a_full_session_takes_no_more_apps_and_can_still_end(capped, alice):
    before = alice.signs_in_to(capped.wiki)
    url = capped.courses.cas_url("login", service=capped.courses.held_url)

    statuses = [alice.http.get(url, allow_redirects=False).status_code for _ in range(500)]

    assert [status < 400 for status in statuses] == [True] * 499 + [False]
    assert statuses[-1] == 429
    alice.open(capped.wiki.logout_url())
    assert not capped.is_signed_in(before)


def signing_in(idp, address, name, password):
    browser = Browser()
    browser.headers["X-Forwarded-For"] = address
    browser.open(f"{idp.url}/idp/login")
    return browser.sign_in(name, password)


def test_a_long_name_or_password_is_merely_wrong(capped):
    for name, password in [("a" * 200_000, PASSWORD), ("alice", "a" * 200_000)]:
        assert "is wrong" in signing_in(capped, "192.0.2.1", name, password).text


def test_guesses_run_out_by_account_and_then_by_address(capped):
    names = ["alice"] * 6 + [f"user{number}" for number in range(5)]

    statuses = [signing_in(capped, "192.0.2.2", name, "guess").status for name in names]

    assert statuses == [200] * 5 + [429] + [200] * 4 + [429]


def test_guesses_at_a_client_secret_run_out(capped):
    browser = Browser()
    browser.headers["X-Forwarded-For"] = "192.0.2.3"
    form = {"client_id": "chat", "client_secret": "guess", "token": "a"}
    url = capped.chat.provider["introspection_endpoint"]

    assert [browser.open(url, form).status for _ in range(11)] == [401] * 10 + [429]


def test_a_logout_is_tried_again_only_so_often(capped, alice):
    alice.signs_in_to(capped.wiki)
    csrf = alice.open(f"{capped.url}/idp/logout").all("//input[@name='csrf']/@value")[0]
    url = alice.choose("all").url.partition("?")[0]

    statuses = [alice.open(f"{url}/retry", {"csrf": csrf}).status for _ in range(11)]

    assert statuses == [200] * 10 + [429]
