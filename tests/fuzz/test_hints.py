"""Logout hints, and the other parameters of OpenID Connect, CAS and WS-Federation."""

import json
import secrets
from urllib.parse import parse_qsl, urlsplit

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from hypothesis import strategies as st

from tests.fuzz.damage import at_one_of, encoded, to_bytes, to_json, to_parameters, to_xml
from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.oidc_app import decode, encode, jwks_of
from tests.kit.saml_messages import element
from tests.kit.upstream import connect, through_upstream

JWT = at_one_of(header=to_json, claims=to_json, parameters=to_parameters)


def jwt(header, claims, key, damage):
    text = f"{encode(damage['header'](header))}.{encode(damage['claims'](claims))}"
    return f"{text}.{encode(key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"


def split(url):
    return url.partition("?")[0], dict(parse_qsl(urlsplit(url).query))


def test_id_token_hints(idp, trials):
    chat = idp.add_client("chat", logout=())
    key = idp.core.keys.current("oidc").private_key

    def prepare():
        trials.browser = Browser()
        trials.browser.signs_in_to(chat)

    def attempt(drawn):
        damage, by_post = drawn
        parts = chat.sign_ins[-1]["id_token"].split(".")[:2]
        hint = jwt(*(json.loads(decode(part)) for part in parts), key, damage)
        given = chat.logout_parameters(id_token_hint=hint, client_id="chat", ui_locales="de")
        url = chat.provider["end_session_endpoint"]
        answer = trials.bring(url, encoded(given, damage["parameters"]), by_post)
        # With a good hint and a bad way back, the logout goes ahead and then shows an error.
        return answer.ok or answer.url.endswith("/not-associated")

    trials.run(st.tuples(JWT, st.booleans()), attempt, prepare)
    trials.assert_some_got_through()


def test_logout_tokens_from_an_upstream_provider(idp, deploy, trials):
    upstream = deploy(host="127.0.0.2")
    connect(idp, upstream, "oidc")
    wiki, key = idp.add_app("wiki", slo=()), upstream.core.keys.current("oidc").private_key
    claims = {"iss": upstream.url, "aud": "downstream", "azp": "downstream"}
    claims["events"] = {"http://schemas.openid.net/event/backchannel-logout": {}}

    def prepare():
        if not idp.is_signed_in(trials.browser):
            wiki.sessions.clear()
            through_upstream(trials.browser, wiki)
        claims["sub"] = next(upstream.core.sessions.all()).participants[0].identifiers["sub"]

    def attempt(damage):
        now = int(idp.clock())
        fresh = {"iat": now, "nbf": now, "exp": now + 99, "jti": secrets.token_hex(), "sid": ""}
        token = jwt({"alg": "RS256", "typ": "logout+jwt"}, claims | fresh, key, damage)
        form = encoded({"logout_token": token}, damage["parameters"])
        return trials.send(f"{idp.url}/idp/upstream/corp/backchannel-logout", form).ok

    trials.run(JWT, attempt, prepare)
    trials.assert_some_got_through()


def test_client_assertions(idp, trials, tmp_path):
    key = wire.key("app")
    (tmp_path / "keys.json").write_text(json.dumps(jwks_of(key)))
    chat = idp.add_client("chat", secret=None, options=["--jwks", tmp_path / "keys.json"])

    def attempt(damage):
        now = int(idp.clock())
        claims = {"iss": "chat", "sub": "chat", "aud": idp.url, "jti": secrets.token_hex()}
        claims |= {"iat": now, "nbf": now, "exp": now + 99}
        form = {
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": jwt({"alg": "RS256", "typ": "JWT"}, claims, key.private, damage),
        }
        form = encoded(form, damage["parameters"]) + "&token=unknown"
        return trials.send(chat.provider["introspection_endpoint"], form).ok

    trials.run(JWT, attempt)
    trials.assert_some_got_through()


def test_global_token_revocation(idp, trials):
    chat = idp.add_client("chat", "may_revoke_users=true")
    trials.browser.http.auth = chat.id, chat.secret

    def attempt(damage):
        document = damage["content"]({"sub_id": {"format": "opaque", "id": "alice", "more": 1}})
        body = damage["bytes"](json.dumps(document).encode())
        url = f"{idp.url}/idp/oidc/global-token-revocation"
        return trials.send(url, body, {"Content-Type": "application/json"}).ok

    trials.run(at_one_of(content=to_json, bytes=to_bytes), attempt)
    trials.assert_some_got_through()


def test_unsigned_logout_parameters_end_nothing_by_themselves(idp, trials):
    courses, portal = idp.add_cas_app("courses"), idp.add_wsfed_app("portal")
    chat = idp.add_client("chat")
    trials.browser.signs_in_to(courses, portal, chat)
    sid = chat.sign_ins[0]["claims"]["sid"]
    urls = [
        courses.logout_url(),
        portal.logout_url(),
        portal.sts_url("wsignoutcleanup1.0", wreply=f"{portal.url}/app"),
        chat.logout_url(id_token_hint=None, client_id="chat", session_id=sid, logout_hint="alice"),
    ]

    def attempt(drawn):
        which, damage, by_post = drawn
        url, parameters = split(urls[which])
        return trials.bring(url, encoded(parameters, damage), by_post).ok

    drawing = st.tuples(st.sampled_from(range(len(urls))), to_parameters, st.booleans())
    trials.run(drawing, attempt, may_change=False)
    trials.assert_some_got_through()


@pytest.mark.parametrize("protocol", ["oidc", "cas", "wsfed"])
def test_sign_in_parameters(idp, trials, protocol):
    if protocol == "oidc":
        app = idp.add_client("chat")
        more = {"max_age": "9999", "prompt": "none", "login_hint": "alice", "claims": "{}"}
        whole = app.authorize_url(**more, response_mode="query", acr_values="a", ui_locales="fr")
    elif protocol == "cas":
        app = idp.add_cas_app("courses")
        whole = app.cas_url("login", service=app.held_url, renew="false", method="GET")
    else:
        app = idp.add_wsfed_app("portal")
        whole = app.sts_url(wreply=f"{app.url}/app/a", wctx="back", wfresh="999", wauth="")
    url, parameters = split(whole)

    def prepare():
        if trials.outcomes.total() % 100 == 0 or not idp.is_signed_in(trials.browser):
            trials.browser = Browser()  # A session holds only so many tickets.
            trials.browser.signs_in_to(app)

    trials.run(
        to_parameters, lambda damage: trials.bring(url, encoded(parameters, damage)).ok, prepare
    )
    trials.assert_some_got_through()


def test_cas_validation_by_soap_of_a_ticket_that_was_never_issued(idp, trials):
    courses = idp.add_cas_app("courses")
    artifact = element("AssertionArtifact", "ST-unknown")
    request = element(
        "Request", artifact, xmlns="urn:oasis:names:tc:SAML:1.0:protocol", RequestID=1
    )
    url = courses.cas_url("samlValidate", TARGET=courses.held_url)

    def attempt(damage):
        body = damage["bytes"](damage["content"](wire.envelope(request).decode()).encode())
        assert "Success" not in trials.send(url, body, {"Content-Type": "text/xml"}).text
        return False

    trials.run(at_one_of(content=to_xml, bytes=to_bytes), attempt)
