"""The upstream provider as a session authority. Each side has an app that needs its cookie."""

import pytest

from idp.protocols.oidc.provider import Provider
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.oidc_app import signed_jwt
from tests.kit.upstream import connect, through_upstream

CORP = "upstream:corp"


def deliveries_to_upstream(audit_log):
    sent = [line for line in audit_log if line["event"] == "delivery" and line["app"] == CORP]
    return [line for line in sent if line["channel"] != "request"]


@pytest.mark.parametrize("begun_at", ["app", "idp"])
def test_a_logout_begun_below_goes_upstream_too(idp, upstream, alice, protocol, begun_at):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    upstream.apps += [wiki, payroll]  # So that the next has an address of its own.
    mail = upstream.add_app("mail")
    through_upstream(alice, wiki, payroll)
    before = alice.signs_in_to(mail)

    page = alice.open(wiki.logout_url()) if begun_at == "app" else alice.signs_out_at(idp)

    assert not any(each.is_signed_in(before) for each in (wiki, payroll, idp, upstream, mail))
    assert idp.states()[CORP] == "confirmed"
    assert CORP in page.states or wiki.logout_responses[0].substatus is None


@pytest.mark.parametrize(
    ("protocol", "channel"),
    [("saml", "front"), ("saml", "back"), ("oidc", "back"), ("oidc", "front")],
)
def test_a_logout_begun_upstream_ends_every_app_and_is_not_echoed(
    idp, upstream, alice, audit_log, protocol, channel
):
    connect(idp, upstream, protocol, channel)
    if (protocol, channel) == ("saml", "front"):
        xml = Browser().open(f"{idp.url}/idp/upstream/metadata").html.replace(":SOAP", ":none")
        (upstream.home.path / "below.xml").write_text(xml)
        upstream.run("metadata", "load", upstream.home.path / "below.xml")
    wiki = idp.add_app(
        "wiki", slo=("redirect",) if protocol == "saml" and channel == "front" else ("soap",)
    )
    before, phone = through_upstream(alice, wiki), through_upstream(Browser(), wiki)

    page = alice.signs_out_at(upstream)

    assert not any(each.is_signed_in(before) for each in (wiki, idp, upstream))
    assert wiki.is_signed_in(phone)
    assert set(page.states.values()) <= {"confirmed", "notified"}
    assert idp.json("logouts", "list")[0]["cause"] == "upstream"
    assert deliveries_to_upstream(audit_log) == []


def test_a_provider_that_is_left_out_stays_signed_in_and_the_page_says_so(
    idp, upstream, alice, protocol
):
    idp.run("upstream", "set", "corp", "logout=false")
    before = through_upstream(alice, idp.add_app("wiki"))

    assert alice.signs_out_at(idp).states[CORP] == "unsupported"
    assert upstream.is_signed_in(before)


def test_a_provider_that_is_down_holds_no_app_up(idp, upstream, alice, protocol):
    wiki = idp.add_app("wiki")
    before = through_upstream(alice, wiki)
    upstream.server.stop()

    assert alice.signs_out_at(idp).states[CORP] in ("pending", "unconfirmed")
    assert not wiki.is_signed_in(before)


def test_only_a_genuine_logout_token_ends_a_session(idp, upstream, alice):
    connect(idp, upstream, "oidc")
    through_upstream(alice, idp.add_app("wiki"))
    (session,) = upstream.core.sessions.all()
    event = {"http://schemas.openid.net/event/backchannel-logout": {}}
    good = {"iss": upstream.url, "aud": "downstream", "iat": int(idp.clock()), "jti": "1"}
    good |= {"events": event, "sub": session.participants[0].identifiers["sub"]}
    own = wire.Key(upstream.core.keys.current("oidc").private_key)

    def send(key=own, **changes):
        form = {"logout_token": signed_jwt(good | changes, key)}
        return Browser().open(f"{idp.url}/idp/upstream/corp/backchannel-logout", form).status

    faults = [{"key": wire.key("x")}, {"iss": idp.url}, {"aud": "other"}, {"nonce": "n"}]
    faults += [{"events": {"other": {}}}, {"iat": 1}, {"sub": ""}, {"sub": ["x"]}]
    assert {send(**fault) for fault in faults} == {400}
    assert send(sub="somebody else", jti="2") == 200
    assert idp.is_signed_in(alice)
    assert (send(), idp.is_signed_in(alice), send()) == (200, False, 400)


def test_a_logout_token_may_have_a_sid_that_the_id_token_lacked(idp, upstream, alice, monkeypatch):
    sign = Provider.sign
    monkeypatch.setattr(
        Provider,
        "sign",
        lambda self, claims, *more: sign(
            self, {k: v for k, v in claims.items() if k != "sid" or "events" in claims}, *more
        ),
    )
    connect(idp, upstream, "oidc")
    upstream.run("app", "set", "downstream", "backchannel_logout_session_required=true")
    wiki = idp.add_app("wiki", slo=("soap",))
    before = through_upstream(alice, wiki)

    upstream.run("logout", "--user", "alice")

    assert not idp.is_signed_in(before)
    assert not wiki.is_signed_in(before)
