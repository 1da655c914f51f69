"""Policy is read when something is issued, and again when it is redeemed."""

from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from tests.kit.browser import Browser
from tests.kit.saml_messages import element
from tests.kit.totp import Phone, enrolled

ENROLS = "Set up a second factor"


def add(idp, protocol):
    adders = {"saml": idp.add_app, "oidc": idp.add_client, "cas": idp.add_cas_app}
    return adders.get(protocol, idp.add_wsfed_app)("payroll")


def hold_artifact(browser, app):
    url, _ = app.trip(app.authn_request(AssertionConsumerServiceIndex=1))
    location = browser.http.get(url, allow_redirects=False).headers["Location"]
    return parse_qs(urlsplit(location).query)["SAMLart"][0]


def hold_one_of_each(idp, browser):
    """The apps, and for each thing that they hold, a test of whether it is still good."""
    wiki, chat = idp.add_app("wiki", slo=("soap",)), idp.add_client("chat")
    courses = idp.add_cas_app("courses", "may_proxy=true")
    tokens, code = chat.tokens(browser), chat.authorize(browser)["code"]
    answer = courses.ask(ticket=courses.ticket(browser), pgtUrl=f"{courses.url}/app/pgt")
    granting = courses.granted[answer["proxyGrantingTicket"]]

    def proxy():
        return courses.ask("proxy", pgt=granting, targetService=courses.held_url).get("proxyTicket")

    ticket, proxy_ticket, artifact = courses.ticket(browser), proxy(), hold_artifact(browser, wiki)
    return [wiki, chat, courses], {
        "artifact": lambda: wiki.resolve(artifact)[1] is not None,
        "code": lambda: chat.redeem(code).ok,
        "userinfo": lambda: chat.userinfo(tokens).ok,
        "introspection": lambda: chat.call("introspection", token=tokens["access_token"]).json()[
            "active"
        ],
        "refresh token": lambda: chat.refresh(tokens).ok,
        "service ticket": lambda: "user" in courses.ask(ticket=ticket),
        "proxy ticket": lambda: "user" in courses.ask("proxyValidate", ticket=proxy_ticket),
        "proxy-granting ticket": proxy,
    }


def still_good(held):
    return [name for name, is_good in held.items() if is_good()]


@pytest.mark.parametrize("protocol", ["saml", "oidc", "cas", "wsfed"])
def test_a_sign_in_address_obeys_the_setting_as_it_is_now(idp, alice, protocol):
    payroll = add(idp, protocol)
    address = alice.open(payroll.protected_url).url
    idp.run("app", "set", payroll.id, "require_mfa=true")

    assert ENROLS in alice.sign_in().text
    assert ENROLS in alice.open(address).text
    assert not payroll.is_signed_in(alice)

    idp.run("app", "set", payroll.id, "require_mfa=false")
    alice.open(address)
    assert payroll.is_signed_in(alice)


def test_a_sign_in_address_obeys_the_app_that_has_since_got_its_service(idp, alice):
    portal = idp.add_cas_app("portal")
    alice.open(portal.protected_url)
    idp.run("app", "add", "cas", "payroll", "--service", portal.protected_url)
    idp.run("app", "set", "payroll", "require_mfa=true")

    assert ENROLS in alice.sign_in().text


def test_what_is_held_stays_good_while_nothing_changes(idp, alice):
    _, held = hold_one_of_each(idp, alice)

    assert still_good(held) == list(held)


@pytest.mark.parametrize("change", ["app's rule", "server's rule", "enrolment", "app signed out"])
def test_nothing_that_is_held_outlasts_a_change(deploy, alice, change):
    idp = deploy(mfa_groups="staff", logout_wait_seconds=10)
    apps, held = hold_one_of_each(idp, alice)

    if change == "server's rule":
        idp.run("user", "set", "alice", "--attr=groups=staff")
    if change == "enrolment":
        enrolled(idp, Browser())
    for app in apps:
        if change == "app's rule":
            idp.run("app", "set", app.id, "require_mfa=true")
        if change == "app signed out":
            alice.open(f"{idp.url}/idp/account")
            alice.submit(f"//form[input[@value='{app.id}']]")

    assert still_good(held) == []


def test_nothing_that_is_held_outlasts_the_sessions_lifetime(deploy, alice):
    idp = deploy(session_lifetime_seconds=50)
    idp.worker.stop()  # Nobody ends the session on time.
    idp.clock.stop()
    _, held = hold_one_of_each(idp, alice)

    idp.clock.advance(51)

    assert still_good(held) == []


def test_an_offline_token_obeys_the_setting_as_it_is_now(idp, alice):
    chat = idp.add_client("chat")
    tokens = chat.tokens(alice, scope="openid offline_access")
    alice.signs_out_at(idp)
    tokens = chat.refresh(tokens).json()

    idp.run("app", "set", "chat", "require_mfa=true")

    assert (chat.refresh(tokens).status_code, chat.userinfo(tokens).status_code) == (400, 401)


def test_a_step_up_keeps_the_sessions_tokens_good(idp, alice):
    _, held = hold_one_of_each(idp, alice)

    enrolled(idp, alice)

    assert still_good(held) == list(held)


def test_a_session_from_before_an_enrolment_is_asked_for_the_factor(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    alice.signs_in_to(wiki)
    enrolled(idp, Browser())

    assert "Confirm that it is you" in alice.open(payroll.protected_url).text


def test_the_consent_page_obeys_the_setting_as_it_is_now(idp, alice):
    chat = idp.add_client("chat", "consent=true")
    alice.open(chat.protected_url)
    address = alice.sign_in().url
    idp.run("app", "set", "chat", "require_mfa=true")

    assert ENROLS in alice.copy().open(address).text
    assert ENROLS in alice.submit(answer="allow").text
    Phone(idp).enrol(alice)
    alice.carry_on()
    alice.submit(answer="allow")
    assert chat.is_signed_in(alice)


def test_a_subject_tells_an_app_nothing_that_it_is_not_given(idp, alice):
    wiki = idp.add_app("wiki", "release=")
    alice.signs_in_to(wiki)

    def answers(*names):
        for name in names:
            subject = element("saml:Subject", element("saml:NameID", name))
            wiki.send(alice, wiki.authn_request(subject, IsPassive="true"))
        return [each.substatus or each.status for each in wiki.responses[-len(names) :]]

    assert answers("bob", "alice", "alice@example.org") == ["UnknownPrincipal"] * 3
    assert answers(wiki.responses[0].name_id) == ["Success"]
    idp.run("app", "set", wiki.id, "release=mail")
    assert answers("alice", "alice@example.org") == ["UnknownPrincipal", "Success"]


def test_another_clients_id_token_tells_a_client_nothing(idp, alice):
    chat, nosy = idp.add_client("chat"), idp.add_client("nosy", "consent=true")
    idp.add_user("bob")
    hints = [chat.tokens(alice)["id_token"]]
    Browser().signs_in_to(chat, username="bob")
    hints.append(chat.sign_ins[-1]["id_token"])

    right, wrong = (nosy.authorize(alice, prompt="none", id_token_hint=hint) for hint in hints)

    assert right == wrong
    assert right["error"] == "invalid_request"


def test_offline_access_ends_when_it_is_no_longer_allowed(idp, alice):
    chat = idp.add_client("chat")
    tokens = chat.tokens(alice, scope="openid offline_access")
    alice.signs_out_at(idp)
    tokens = chat.refresh(tokens).json()
    alice.open(chat.authorize_url(state="hold", scope="openid offline_access"))

    idp.run("app", "set", "chat", "allow_offline_access=false")

    assert (chat.refresh(tokens).status_code, chat.userinfo(tokens).status_code) == (400, 401)
    alice.sign_in()
    assert chat.redeem(chat.answers[-1]["code"]).json()["scope"] == "openid"


def test_a_sign_in_address_with_no_challenge_gives_no_code_once_pkce_is_required(idp, alice):
    chat = idp.add_client("chat")
    alice.open(chat.authorize_url(state="hold", code_challenge=None))
    idp.run("app", "set", "chat", "require_pkce=true")

    alice.sign_in()

    assert chat.answers[-1].get("error") == "invalid_request"


def test_a_sign_in_address_gives_no_name_that_is_no_longer_released(idp, alice):
    wiki = idp.add_app("wiki", "release=mail")
    email = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
    wiki.send(alice, wiki.authn_request(element("samlp:NameIDPolicy", Format=email)))
    idp.run("app", "set", wiki.id, "release=")

    alice.sign_in()

    assert [each.substatus for each in wiki.responses] == ["InvalidNameIDPolicy"]


def test_a_sign_in_address_begins_no_sign_in_that_must_now_begin_at_the_app(idp, alice):
    wiki = idp.add_app("wiki", "allow_idp_initiated=true")
    alice.open(f"{idp.url}/idp/sso/start?{urlencode({'app': wiki.id})}")
    idp.run("app", "set", wiki.id, "allow_idp_initiated=false")

    assert "must begin at that app" in alice.sign_in().text
    assert wiki.responses == []


def test_a_sign_in_address_answers_no_unsigned_request_once_signing_is_required(idp, alice):
    wiki = idp.add_app("wiki")
    alice.open(wiki.trip(wiki.authn_request(), key=None)[0])
    idp.run("app", "set", wiki.id, "require_signed_requests=true")

    assert "is not signed" in alice.sign_in().text
    assert wiki.responses == []
