"""Sign-in, tokens, and clients."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.oidc_app import jwks_of, signed_jwt


@pytest.fixture
def chat(idp):
    return idp.add_client("chat")


def error(response):
    return response.json()["error"]


def test_one_password_serves_both_protocols_and_claims_follow_scope_and_release(idp, alice, chat):
    alice.signs_in_to(idp.add_app("wiki"))

    assert not alice.open(chat.protected_url).asks_for_password

    tokens = chat.sign_ins[0]
    assert {"sub", "sid", "auth_time", "nonce", "iat", "exp"} <= set(tokens["claims"])
    assert chat.userinfo(tokens).json() == {
        "sub": tokens["claims"]["sub"],
        "preferred_username": "alice",
        "name": "Alice",
        "email": "alice@example.org",
    }
    assert set(chat.userinfo(chat.tokens(alice, scope="openid unheard-of")).json()) == {"sub"}
    idp.run("app", "set", "chat", "release=salary,mail=sub")
    assert chat.userinfo(tokens).json() == {"sub": tokens["claims"]["sub"], "salary": ["1"]}


def test_subjects_are_public_or_pairwise_and_a_sid_links_no_two_clients(idp, alice, chat):
    apps = [chat, idp.add_client("forum"), *(idp.add_client(n, "subject=pairwise") for n in "ab")]
    alice.signs_in_to(*apps)

    claims = [app.sign_ins[0]["claims"] for app in apps]

    assert claims[0]["sub"] == claims[1]["sub"]
    assert len({each["sub"] for each in claims}) == 3
    assert len({each["sid"] for each in claims}) == 4


def test_an_error_never_goes_to_an_address_that_is_not_registered(alice, chat):
    for changes in [
        {"client_id": "nobody"},
        {"redirect_uri": None},
        {"redirect_uri": f"{chat.callback}/"},
        {"redirect_uri": f"{chat.callback}?x=1", "response_type": "token"},
        {"state": "x" * 3000},
    ]:
        assert alice.open(chat.authorize_url(**changes)).status == 400
    assert alice.open(f"{chat.authorize_url()}&state=again").status == 400
    assert chat.answers == []


def test_a_bad_request_gets_its_error_and_its_state(alice, chat):
    for changes, expected in [
        ({"response_type": "token"}, "unsupported_response_type"),
        ({"scope": "profile"}, "invalid_scope"),
        ({"code_challenge_method": "plain"}, "invalid_request"),
        ({"code_challenge_method": None}, "invalid_request"),
        ({"prompt": "none login"}, "invalid_request"),
        ({"max_age": "-1"}, "invalid_request"),
        ({"id_token_hint": "x"}, "invalid_request"),
        ({"request_uri": "urn:x"}, "request_uri_not_supported"),
        ({"prompt": "none"}, "login_required"),
    ]:
        answer = chat.authorize(alice, **changes)
        assert (answer["error"], answer["state"]) == (expected, "hold")


def test_prompt_max_age_and_login_hint(idp, alice, chat):
    page = alice.open(chat.authorize_url(login_hint="alice"))
    assert page.all("//input[@name='username']/@value") == ["alice"]
    alice.sign_in()
    idp.clock.advance(600)

    assert "code" in chat.authorize(alice, prompt="none", max_age=700)
    assert chat.authorize(alice, prompt="none", max_age=500)["error"] == "login_required"
    for asking in ({"max_age": 500}, {"max_age": 0}, {"prompt": "login"}):
        assert alice.open(chat.authorize_url(**asking)).asks_for_password
        alice.sign_in()
    first, last = (each["claims"] for each in (chat.sign_ins[0], chat.sign_ins[-1]))
    assert last["auth_time"] >= first["auth_time"] + 600
    assert last["sid"] == first["sid"]


def test_a_hint_about_another_user_gets_no_code(idp, alice, chat):
    idp.add_user("bob")
    Browser().signs_in_to(chat, username="bob")

    answer = chat.authorize(alice, id_token_hint=chat.sign_ins[0]["id_token"])

    assert answer["error"] == "login_required"


def test_a_request_may_come_by_cross_site_post_and_be_answered_by_form(alice, chat):
    alice.signs_in_to(chat)
    address, query = chat.authorize_url(response_mode="form_post").split("?")

    alice.open(address, dict(parse_qsl(query)), cross_site=True)
    alice.carry_on()

    assert len(chat.sign_ins) == 2


def test_consent_is_asked_only_of_an_app_that_is_set_to(idp, alice):
    chat = idp.add_client("chat", "consent=true")
    alice.open(chat.protected_url)

    assert "alice@example.org" in alice.sign_in().text
    alice.submit(answer="deny")
    assert chat.answers[-1]["error"] == "access_denied"
    assert chat.authorize(alice, prompt="none")["error"] == "consent_required"
    assert idp.sessions()[0]["apps"] == []

    alice.open(chat.protected_url)
    alice.submit(answer="allow")
    assert chat.is_signed_in(alice)


def test_a_code_is_bound_to_its_client_address_verifier_and_minute(idp, alice, chat):
    forum, code = idp.add_client("forum"), chat.authorize(alice)["code"]

    assert error(forum.redeem(code, redirect_uri=chat.callback)) == "invalid_grant"
    assert error(chat.redeem(code, redirect_uri=forum.callback)) == "invalid_grant"
    assert error(chat.redeem(code, code_verifier="w" * 43)) == "invalid_grant"
    assert error(chat.redeem(code, code_verifier=None)) == "invalid_request"
    assert chat.userinfo({"access_token": code}).status_code == 401
    idp.clock.advance(61)
    assert error(chat.redeem(code)) == "invalid_grant"


def test_a_code_works_once_across_workers_and_a_second_use_revokes_the_first(deploy, alice):
    chat = deploy(served=True).add_client("chat")
    code = chat.authorize(alice)["code"]

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(chat.redeem, [code] * 8))

    (tokens,) = [answer.json() for answer in answers if answer.ok]
    assert chat.userinfo(tokens).status_code == 401


def test_each_way_for_a_client_to_authenticate(idp, alice, chat):
    def code():
        return chat.authorize(alice)["code"]

    assert chat.redeem(code(), auth=None, client_id="chat", client_secret=chat.secret).ok
    assert chat.redeem(code(), auth=("chat", "wrong")).status_code == 401
    assert chat.redeem(code(), auth=None, client_id="chat").status_code == 401

    public = idp.add_client("public", secret=None)
    assert "id_token" in public.tokens(alice)
    assert public.authorize(alice, code_challenge=None)["error"] == "invalid_request"
    assert "code" in chat.authorize(alice, code_challenge=None, code_challenge_method=None)


def test_private_key_jwt(idp, alice, tmp_path):
    (tmp_path / "keys.json").write_text(json.dumps(jwks_of(wire.key("app"))))
    chat = idp.add_client("chat", secret=None, options=["--jwks", tmp_path / "keys.json"])

    def redeem(key="app", **changes):
        claims = {"iss": "chat", "sub": "chat", "aud": idp.url, "exp": int(time.time()) + 60}
        return chat.redeem(
            chat.authorize(alice)["code"],
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            client_assertion=signed_jwt(claims | {"jti": "new"} | changes, wire.key(key)),
        )

    assert redeem(jti="first").ok
    for bad in [{"jti": "first"}, {"key": "stranger"}, {"aud": "x"}, {"exp": 1}, {"exp": 2**33}]:
        assert error(redeem(**bad)) == "invalid_client"
    assert chat.redeem(chat.authorize(alice)["code"]).status_code == 401


def test_refresh_tokens_rotate_and_a_reused_one_revokes_its_family(idp, alice, chat):
    first = chat.tokens(alice, scope="openid email")
    assert error(idp.add_client("forum").refresh(first)) == "invalid_grant"
    assert error(chat.refresh(first, scope="openid profile")) == "invalid_scope"

    second = chat.refresh(first, scope="openid").json()

    assert set(chat.userinfo(second).json()) == {"sub"}
    assert "nonce" not in chat.verified(second["id_token"])[1]
    idp.clock.advance(10)  # Past the grace for refreshes at the same moment.
    assert error(chat.refresh(first)) == "invalid_grant"
    assert error(chat.refresh(second)) == "invalid_grant"
    assert chat.userinfo(second).status_code == 401


def test_introspection_and_revocation(idp, alice, chat):
    api, forum = idp.add_client("api", "may_introspect=true"), idp.add_client("forum")
    tokens, others = chat.tokens(alice), chat.tokens(alice)

    def active(asker, token):
        return asker.call("introspection", token=token).json()["active"]

    assert [active(app, tokens["access_token"]) for app in (chat, api, forum)] == [
        True,
        True,
        False,
    ]
    assert chat.call("introspection", auth=None, token=tokens["access_token"]).status_code == 401
    assert not forum.call("revocation", token=tokens["refresh_token"]).ok
    assert chat.call("revocation", token="unknown").ok

    assert chat.call("revocation", token=tokens["refresh_token"]).ok
    assert chat.call("revocation", token=others["access_token"]).ok

    assert not active(chat, tokens["access_token"])
    assert not active(chat, others["access_token"])
    assert active(chat, others["refresh_token"])


def test_an_access_token_expires(idp, alice, chat):
    tokens = chat.tokens(alice)
    idp.clock.advance(3601)

    assert chat.userinfo(tokens).status_code == 401
    assert chat.userinfo(chat.refresh(tokens).json()).ok


def test_no_secret_or_token_is_stored_or_logged(deploy, alice, audit_log):
    idp = deploy(redis_url="")  # The embedded store, whose file has every write.
    chat = idp.add_client("chat")
    code = chat.authorize(alice)["code"]
    tokens = chat.redeem(code).json()
    chat.redeem(code)

    written = "".join(path.read_text("latin-1") for path in idp.home.data.rglob("*.aof"))

    assert "lastcall:token:" in written
    for secret in (chat.secret, code, tokens["access_token"], tokens["refresh_token"]):
        assert secret not in written + json.dumps(audit_log)


def test_garbled_input_causes_no_server_error(idp, chat):
    odd = [
        '"\\é',
        "a.b.c",
        "e30.e30.",
        "W10.W10.W10",
        "\0",
        signed_jwt({"sub": "chat"}, wire.key("app")),
    ]
    names = ["grant_type", "code", "refresh_token", "token", "client_assertion", "id_token_hint"]
    assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
    for url in [url for name, url in chat.provider.items() if name.endswith("_endpoint")]:
        for value in odd:
            for name in names:
                form = {"grant_type": "refresh_token", "client_assertion_type": assertion_type}
                answer = chat.http.post(url, form | {name: value}, allow_redirects=False)
                assert answer.status_code < 500
        for header in ["Basic", "Basic /w==", "Basic é", "Bearer a.b.c", "Bearer W10.W10.W10"]:
            answer = chat.http.post(
                url, {"grant_type": "refresh_token"}, headers={"Authorization": header}
            )
            assert answer.status_code < 500


def test_a_bad_registration_is_refused_by_its_cause(idp, chat, tmp_path):
    (tmp_path / "keys.json").write_text("[]")
    for arguments, cause in [
        (["chat", "--redirect-uri", chat.callback], "--replace"),
        (["new"], "needs a --redirect-uri"),
        (["new", "--redirect-uri", "http://app.example/"], "https"),
        (["new", "--redirect-uri", "javascript:alert(1)"], "https"),
        (["new", "--jwks", tmp_path / "keys.json"], "not a JSON Web Key Set"),
        (["new", "--secret-stdin"], "client secret"),
    ]:
        assert cause in idp.run("app", "add", "oidc", *arguments, stdin="", fails=True)
    assert "argon2" not in idp.run("app", "show", "chat")
    idp.run("app", "add", "oidc", "native", "--redirect-uri", "edu.example.app:/callback")


def test_the_tokens_of_a_removed_client_stay_dead(idp, alice):
    chat, api = idp.add_client("chat"), idp.add_client("api", "may_introspect=true")
    tokens = chat.tokens(alice, scope="openid offline_access")
    add = ["app", "add", "oidc", "chat", "--redirect-uri", chat.callback, "--secret-stdin"]
    idp.run(*add, "--replace", stdin=chat.secret)
    assert chat.userinfo(tokens).status_code == 200

    idp.run("app", "remove", "chat")
    assert api.call("introspection", token=tokens["access_token"]).json() == {"active": False}
    idp.run(*add, stdin=chat.secret)
    assert chat.refresh(tokens).status_code == 400


def test_guessing_a_client_secret_is_throttled_and_locks_nobody_out(deploy, alice):
    idp = deploy(signin_failures_per_address=3)
    chat = idp.add_client("chat")
    tokens = chat.tokens(alice)

    guesses = [chat.refresh(tokens, auth=("chat", f"guess {n}")).status_code for n in range(5)]

    assert guesses == [401, 401, 401, 429, 429]
    assert chat.refresh(chat.tokens(Browser())).status_code == 200
