"""The CAS protocol."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from lxml import etree

from tests.kit.browser import Browser


@pytest.fixture
def courses(idp):
    return idp.add_cas_app("courses")


def test_each_version_validates_a_ticket(idp, courses):
    idp.add_user(
        "bob", "mail=b@example.org", "team=R&D <x>", "team=Ops", "urn:odd:name=1", "salary=1"
    )
    idp.run("app", "set", "courses", "release=mail,team,urn:odd:name")
    bob = Browser().signs_in_to(courses, username="bob")

    def get(endpoint):
        url = courses.cas_url(endpoint, service=courses.held_url, ticket=courses.ticket(bob))
        return courses.http.get(url).content, courses.http.get(url).content

    assert get("validate") == (b"yes\nbob\n", b"no\n\n")
    for endpoint in ("serviceValidate", "p3/serviceValidate", "proxyValidate"):
        first, second = map(etree.fromstring, get(endpoint))
        assert first.findtext("{http://www.yale.edu/tp/cas}authenticationSuccess/{*}user") == "bob"
        assert [each.text for each in first.iter("{*}team", "{*}salary")] == ["R&D <x>", "Ops"]
        assert second[0].get("code") == "INVALID_TICKET"
    assert courses.ask(ticket=courses.ticket(bob))["attributes"]["mail"] == ["b@example.org"]


def test_saml_validate(alice, courses):
    def validate(body):
        url = courses.cas_url("samlValidate", TARGET=courses.held_url)
        return etree.fromstring(courses.http.post(url, body).content)

    request = (
        '<E><Request xmlns="urn:oasis:names:tc:SAML:1.0:protocol" RequestID="_1">'
        f"<AssertionArtifact>{courses.ticket(alice)}</AssertionArtifact></Request></E>"
    )

    assert validate(request).findtext(".//{*}NameIdentifier") == "alice"
    for body in (request, "not XML"):
        assert validate(body).find(".//{*}StatusCode").get("Value") == "samlp:Requester"


def test_a_ticket_is_short_lived_bound_to_its_service_and_dies_with_the_session(
    idp, alice, courses
):
    misused, stale = courses.ticket(alice), courses.ticket(alice)

    assert courses.ask(ticket=misused, service=courses.protected_url)["code"] == "INVALID_SERVICE"
    assert courses.ask(ticket=misused)["code"] == "INVALID_TICKET"
    assert courses.ask(ticket="")["code"] == "INVALID_REQUEST"
    idp.clock.advance(61)
    assert courses.ask(ticket=stale)["code"] == "INVALID_TICKET"
    orphan = courses.ticket(alice)
    alice.signs_out_at(idp)
    assert courses.ask(ticket=orphan)["code"] == "INVALID_TICKET"


def test_a_ticket_works_once_across_workers(deploy, alice):
    courses = deploy(served=True).add_cas_app("courses")
    ticket = courses.ticket(alice)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: courses.ask(ticket=ticket), range(8)))

    assert sum("user" in answer for answer in answers) == 1


def test_gateway_and_renew(alice, courses):
    assert courses.ticket(alice, gateway="true") is None
    assert alice.page.url == courses.held_url
    alice.signs_in_to(courses)

    by_cookie = courses.ticket(alice, gateway="true")
    assert courses.ask(ticket=by_cookie, renew="true")["code"] == "INVALID_TICKET"
    assert alice.open(
        courses.cas_url("login", service=courses.held_url, renew="true")
    ).asks_for_password
    renewed = courses.ask(ticket=courses.ticket(alice, renew="true"), renew="true")
    assert renewed["attributes"]["isFromNewLogin"] == "true"


def test_a_look_alike_service_is_refused(idp, alice, courses):
    idp.run("app", "add", "cas", "by-url", "--service", "https://app.example/shop")
    idp.run(
        "app", "add", "cas", "by-pattern", "--service-regex", r"https://\w+\.campus\.example(/.*)?"
    )
    idp.run("app", "add", "cas", "careless", "--service-regex", r"https://loose\.example.*")

    def status(service):
        return alice.open(courses.cas_url("login", service=service)).status

    for service in [
        "https://app.example/shop",
        "https://APP.example:443/shop/a?b",
        "https://a.campus.example/",
    ]:
        assert status(service) == 200
    for service in [
        "https://app.example.evil.test/shop",
        "https://app.example@evil.test/shop",
        "https://app.example:8443/shop",
        "http://app.example/shop",
        "https://app.example/shopping",
        "https://app.example/shop/\uffff",
        "https://app.example/shop/../admin",
        "https://app.example/shop/%2e%2e;/admin",
        "https://evil.test/?https://a.campus.example/",
        "https://a.campus.example.evil.test/",
        "https://loose.example@evil.test/",
    ]:
        assert status(service) == 400


def test_a_pattern_cannot_be_made_to_run_for_long(idp, alice, courses):
    idp.run("app", "add", "cas", "nested", "--service-regex", r"https://app\.example/(a+)+b")

    # A backtracking engine would need some 2 ** 200 steps.
    page = alice.open(courses.cas_url("login", service="https://app.example/" + "a" * 200))

    assert page.status == 400
    for bad in (r"(a)\1", "("):
        assert "regular expression" in idp.run(
            "app", "add", "cas", "x", "--service-regex", bad, fails=True
        )


def test_the_closest_registration_wins(idp, alice, courses):
    idp.run("app", "add", "cas", "anything", "--service-regex", ".*")
    idp.run("app", "add", "cas", "whole-site", "--service", courses.url)

    alice.signs_in_to(courses)

    assert idp.sessions()[0]["apps"] == ["courses"]


def test_proxying_takes_authority_and_dies_with_the_session(idp, alice, courses):
    mail, callback = idp.add_cas_app("mail"), f"{courses.url}/app/pgt"

    def validate(pgt_url):
        return courses.ask(ticket=courses.ticket(alice), pgtUrl=pgt_url)

    def proxy(target=mail.held_url):
        return courses.ask("proxy", pgt=granting, targetService=target)

    assert validate(callback)["code"] == "UNAUTHORIZED_SERVICE_PROXY"
    idp.run("app", "set", "courses", "may_proxy=true")
    assert validate(f"{mail.url}/app/pgt")["code"] == "INVALID_PROXY_CALLBACK"
    receipt = validate(callback)["proxyGrantingTicket"]
    granting = courses.granted[receipt]

    assert mail.ask("proxyValidate", ticket=proxy()["proxyTicket"])["proxies"] == [callback]
    assert mail.ask(ticket=proxy()["proxyTicket"])["code"] == "INVALID_TICKET_SPEC"
    assert proxy("https://stranger.example/")["code"] == "UNAUTHORIZED_SERVICE"
    assert mail.ask("proxyValidate", ticket=granting)["code"] == "INVALID_TICKET"
    unused = proxy()["proxyTicket"]

    assert alice.signs_out_at(idp).states == {"courses": "notified", "mail": "notified"}
    assert proxy()["code"] == mail.ask("proxyValidate", ticket=unused)["code"] == "INVALID_TICKET"


@pytest.mark.parametrize(("logout_by", "method"), [("server", "POST"), ("browser", "GET")])
def test_sign_out_goes_to_every_service_url_used(idp, alice, logout_by, method):
    courses = idp.add_cas_app("courses", f"logout_by={logout_by}")
    first = alice.signs_in_to(courses)
    alice.open(courses.cas_url("login", service=f"{courses.url}/app/other"))
    second = alice.copy()

    assert alice.signs_out_at(idp).states == {"courses": "notified"}

    told = {each[:2] for each in courses.logouts}  # The server may rehearse a browser's visit.
    assert told == {(method, "/app/other"), (method, "/app/page")}
    assert not courses.is_signed_in(first)
    assert not courses.is_signed_in(second)


def test_a_service_that_opts_out_is_shown_as_such(idp, alice):
    courses = idp.add_cas_app("courses", "single_logout=false", "group=Teaching")
    alice.signs_in_to(courses)

    page = alice.signs_out_at(idp)

    assert page.states == {"courses": "unsupported"}
    assert "no part in single logout" in page.text
    assert courses.logouts == []
    assert idp.json("app", "show", "courses")["settings"]["group"] == "Teaching"


@pytest.mark.parametrize("is_registered", [True, False])
def test_logout_asks_and_then_redirects_only_to_a_registered_service(
    idp, alice, courses, is_registered
):
    before = alice.signs_in_to(courses)
    service = f"{courses.url}/{'app' if is_registered else 'other'}/bye"

    alice.open(courses.cas_url("logout", service=service, url=service))
    assert courses.is_signed_in(before)
    page = alice.choose("all")

    assert not courses.is_signed_in(before)
    assert page.url.startswith(service if is_registered else idp.url)


def test_an_old_sign_in_address_does_not_pass_for_a_new_sign_in(idp, alice):
    courses = idp.add_cas_app("courses")
    courses.ticket(alice)
    address = next(url for url, form in reversed(alice.history) if "/idp/login?" in url)
    idp.clock.advance(600)

    ticket = alice.open(address).url.partition("ticket=")[2]

    assert "new sign-in" in courses.ask(ticket=ticket, renew="true")["description"]


def test_a_logout_during_the_proxy_callback_fails_the_validation(idp, alice, monkeypatch):
    courses = idp.add_cas_app("courses", "may_proxy=true")
    ticket = courses.ticket(alice)

    def sign_out_meanwhile(request, signed_in):
        if "pgtId" in request.args:
            alice.signs_out_at(idp)

    monkeypatch.setattr(courses, "_handle", sign_out_meanwhile)

    assert courses.ask(ticket=ticket, pgtUrl=f"{courses.url}/app/cb")["code"] == "INVALID_TICKET"


def test_a_proxy_does_not_keep_an_idle_session_awake(idp, alice):
    courses = idp.add_cas_app("courses", "may_proxy=true")
    answer = courses.ask(ticket=courses.ticket(alice), pgtUrl=f"{courses.url}/app/cb")
    query = {"pgt": courses.granted[answer["proxyGrantingTicket"]]}

    idp.clock.advance(5000)
    assert "proxyTicket" in courses.ask("proxy", targetService=courses.held_url, **query)
    idp.clock.advance(5000)

    assert not idp.is_signed_in(alice)


def test_a_host_that_cannot_exist_is_refused(idp, alice):
    idp.run("app", "add", "cas", "labs", "--service-regex", r"https://[a-z]+\.example\.edu/.*")
    query = f"gateway=true&service=https://{'a' * 64}.example.edu/"

    assert alice.open(f"{idp.url}/idp/cas/login?{query}").status == 400
