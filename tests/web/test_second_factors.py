"""Codes, the rules for when a factor is needed, and step-up. tests/browser has passkeys."""

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element
from tests.kit.totp import Phone, enrolled
from tests.kit.upstream import choose_upstream, connect, through_upstream

MFA = "https://refeds.org/profile/mfa"
PASSWORD = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport"
ASKS, ENROLS = "Confirm that it is you", "Set up a second factor"


def stated(app):
    return wire.one(app.responses[-1].assertion, ".//a:AuthnContextClassRef/text()")


def wanting_mfa(app, **attributes):
    wish = element("samlp:RequestedAuthnContext", element("saml:AuthnContextClassRef", MFA))
    return app.authn_request(wish, **attributes)


def at_the_question(app):
    browser = Browser()
    browser.open(app.protected_url)
    assert ASKS in browser.sign_in().text
    return browser


def test_once_enrolled_a_password_alone_opens_nothing(idp, alice):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    others = [chat, idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")]
    idp.run("user", "promote", "alice")
    phone = enrolled(idp, alice)

    thief = at_the_question(wiki)

    pages = ["admin", "account", "account/factors", "account/password"]
    for url in [*(app.protected_url for app in others), *(f"{idp.url}/idp/{p}" for p in pages)]:
        assert ASKS in thief.open(url).text
    csrf = {"csrf": thief.page.all("//input[@name='csrf']/@value")[0], "factor": "totp"}
    for path in ("factors/remove", "factors/recovery", "factors"):
        assert ASKS in thief.open(f"{idp.url}/idp/account/{path}", csrf).text
    wiki.send(thief, wiki.authn_request(IsPassive="true"))
    assert [each.substatus for each in wiki.responses] == ["NoPassive"]

    owner = at_the_question(wiki)
    owner.submit(code=phone.next_code())
    assert stated(wiki) == MFA
    assert phone.secret not in str(idp.core.store.redis.hgetall("lastcall:factors"))


def test_each_code_works_once_and_guessing_is_throttled(idp, alice):
    wiki, phone = idp.add_app("wiki"), enrolled(idp, alice)

    for code in (phone.next_code(), phone.recovery_codes[0].upper()):
        first = at_the_question(wiki)
        first.submit(code=f" {code} ")
        assert wiki.is_signed_in(first)
        assert "used already" in at_the_question(wiki).submit(code=code).text

    statuses = [at_the_question(wiki).submit(code="٠٠٠٠٠٠").status for _ in range(5)]  # noqa: RUF001
    assert statuses == [200] * 4 + [429]
    assert at_the_question(wiki).submit(code=phone.next_code()).status == 429


@pytest.mark.parametrize(
    ("settings", "command"),
    [
        ({"mfa_required": "everyone"}, None),
        ({"mfa_groups": "Staff"}, ["user", "set", "alice", "--attr=groups=staff"]),
        ({"mfa_administrators": True}, ["user", "promote", "alice"]),
        ({}, ["app", "set", "chat", "require_mfa=true"]),
    ],
)
def test_whoever_must_have_a_factor_sets_one_up_first(deploy, alice, settings, command):
    idp = deploy(**settings)
    chat = idp.add_client("chat")
    if command:
        Browser().signs_in_to(chat)
        idp.run(*command)
    alice.open(chat.protected_url)

    assert ENROLS in alice.sign_in().text
    assert "code is wrong" in alice.submit("//form[@data-totp]", code="123456").text
    assert len(Phone(idp).enrol(alice).recovery_codes) == 10
    alice.carry_on()

    claims = chat.sign_ins[-1]["claims"]
    assert (claims["acr"], claims["amr"]) == (MFA, ["pwd", "otp", "mfa"])


@pytest.mark.parametrize("protocol", ["saml", "oidc"])
def test_a_step_up_keeps_the_apps_and_states_only_what_happened(deploy, alice, protocol):
    idp = deploy(mfa_required="on-request", logout_wait_seconds=10)
    (wiki, payroll), chat = idp.add_apps("wiki", "payroll"), idp.add_client("chat")
    phone = enrolled(idp, Browser())
    weak = alice.signs_in_to(wiki, chat)
    assert stated(wiki) == PASSWORD
    assert "acr" not in chat.sign_ins[0]["claims"]
    payroll.send(alice, wanting_mfa(payroll, IsPassive="true"))
    assert payroll.responses[0].substatus == "NoPassive"

    if protocol == "saml":
        payroll.send(alice, wanting_mfa(payroll))
    else:
        alice.open(chat.authorize_url(acr_values=MFA))
    alice.submit(code=phone.next_code())

    assert (stated(payroll) if protocol == "saml" else chat.sign_ins[-1]["claims"]["acr"]) == MFA
    assert not idp.is_signed_in(weak)
    before = alice.copy()
    alice.signs_out_at(idp)
    assert not any(app.is_signed_in(before) for app in (wiki, payroll, chat))


def test_an_old_session_must_give_its_password_to_enrol(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    idp.clock.advance(3600)

    assert wiki.send(alice, wanting_mfa(wiki)).asks_for_password
    alice.sign_in()
    Phone(idp).enrol(alice)
    idp.clock.advance(150)
    alice.carry_on()

    assert stated(wiki) == MFA


def test_setting_a_factor_up_does_not_pass_for_a_new_sign_in(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    idp.clock.advance(300)
    sealed = wiki.send(alice, wiki.authn_request(ForceAuthn="true")).all(
        "//*[@name='request']/@value"
    )

    alice.open(f"{idp.url}/idp/account/factors?request={sealed[0]}")
    Phone(idp).enrol(alice)

    assert alice.carry_on().asks_for_password


def test_an_administrator_resets_the_factors(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    enrolled(idp, alice)
    before = alice.signs_in_to(wiki)

    idp.run("user", "reset-factors", "alice")

    assert not wiki.is_signed_in(before)
    Browser().signs_in_to(wiki)


@pytest.mark.parametrize("protocol", ["saml", "oidc"])
@pytest.mark.parametrize("is_trusted", [True, False])
def test_an_upstream_factor_counts_only_if_it_is_trusted(deploy, alice, protocol, is_trusted):
    idp, upstream = deploy(), deploy(host="127.0.0.2")
    connect(idp, upstream, protocol)
    idp.run("upstream", "set", "corp", f"trust_mfa={is_trusted}")
    wiki = idp.add_app("wiki")
    through_upstream(alice, wiki)

    page = wiki.send(alice, wanting_mfa(wiki))

    assert (ENROLS in page.text, bool(page.all("//*[@data-upstream]"))) == (True, is_trusted)
    if is_trusted:
        assert choose_upstream(alice).url.startswith(upstream.url)
        Phone(upstream).enrol(alice)
        alice.carry_on()
        assert stated(wiki) == MFA
