"""Native apps, and what client libraries send and expect at their default settings."""

import base64
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl, quote, quote_plus

import pytest

from idp.store import layout
from tests.kit.browser import Browser

NATIVE = [
    "example.photos:///callback",
    "example.photos:/callback",
    "myapp://callback",
    "myapp://",
    "MyApp://Auth/Callback",
    "msauth://edu.example.app/2jmj7l5rSw0y%2Fq%3D",
    "x-app+v2://callback?own=1",
]


@pytest.fixture
def chat(idp):
    return idp.add_client("chat")


def add_native(idp, *uris):
    options = [f"--{kind}redirect-uri={uri}" for uri in uris for kind in ("", "post-logout-")]
    return idp.add_client("native", secret=None, logout=(), options=options)


def location(browser, url):
    """Where the browser is sent on leaving us. It does not go there."""
    ours = url.partition("/idp/")[0]
    for _ in range(5):
        answer = browser.http.get(url, headers=browser.headers, stream=True, hooks=KEEP)
        url = answer.headers.get("Kept-Location", "")
        if not url.startswith(f"{ours}/"):
            break
    return url


def keep_location(answer, **_):
    answer.headers["Kept-Location"] = answer.headers.pop("Location", "")


KEEP = {"response": keep_location}


def signs_in_and_out_at(idp, browser, app, uri):
    browser.open(f"{idp.url}/idp/login")
    browser.sign_in()
    start = uri + ("&" if "?" in uri else "?")

    answer = location(browser, app.authorize_url(redirect_uri=uri))
    assert answer.startswith(f"{start}code=")
    tokens = app.redeem(dict(parse_qsl(answer.removeprefix(start)))["code"], redirect_uri=uri)
    app.sign_ins.append(tokens.json())

    before = browser.copy()
    assert location(browser, app.logout_url(post_logout_redirect_uri=uri, state="s")) == (
        f"{start}state=s"
    )
    assert not idp.is_signed_in(before)


def test_a_native_address_comes_back_byte_for_byte(idp):
    app = add_native(idp, *NATIVE)
    for uri in NATIVE:
        signs_in_and_out_at(idp, Browser(), app, uri)


def test_the_page_after_the_password_links_to_the_native_app(idp, alice):
    app = add_native(idp, NATIVE[0])
    alice.open(app.authorize_url(redirect_uri=NATIVE[0]))

    page = alice.submit(follow=False, username="alice", password="correct horse battery")

    assert page.all("//a[@data-continue]/@href")[0].startswith(f"{NATIVE[0]}?code=")


def test_what_a_browser_would_run_or_open_itself_cannot_be_registered(idp):
    for uri in [
        "javascript://x/%0Aalert(1)",
        "JavaScript:/x/;alert(1)",
        " javascript://x",
        "java\tscript://x",
        "vbscript://x",
        "data:/text/html,x",
        "data:text/html,x",
        "blob:https://app.example/1",
        "file:///etc/passwd",
        "view-source://app.example",
        "intent://callback",
        "ftp://app.example/",
        "HTTP://app.example/",
        "https:/app.example",
        "app.example:8443/callback",
        "myapp://callback#fragment",
        'myapp://call"back',
        "myapp://[",
    ]:
        for option in ("--redirect-uri", "--post-logout-redirect-uri"):
            add = ["app", "add", "oidc", "new", "--redirect-uri=myapp://callback", option, uri]
            assert "cannot be used" in idp.run(*add, fails=True), uri


def test_a_loopback_address_may_have_any_port(idp):
    registered = ["http://127.0.0.1/cb", "http://[::1]:80/cb?own=1", "http://localhost:8400"]
    app = add_native(idp, *registered)
    for uri in ["http://127.0.0.1:51004/cb", "http://[::1]:61023/cb?own=1", "http://localhost:9/"]:
        signs_in_and_out_at(idp, Browser(), app, uri)


def test_only_the_port_is_free_and_only_on_loopback(idp, alice):
    app = add_native(idp, "http://127.0.0.1/cb", "https://app.example/cb", "https://localhost/cb")
    alice.signs_in_to(app)

    for uri in [
        "http://127.0.0.1:5000/other",
        "http://127.0.0.1:5000/cb/",
        "http://127.0.0.1:5000/cb?x=1",
        "http://127.0.0.1:5000/cb#x",
        "http://127.0.0.2:5000/cb",
        "http://localhost:5000/cb",
        "https://127.0.0.1:5000/cb",
        "http://127.0.0.1:5000@app.example/cb",
        "http://127.0.0.1:5000.app.example/cb",
        "http://127.0.0.1:99999/cb",
        "https://app.example:8443/cb",
        "https://localhost:8443/cb",
    ]:
        assert location(alice, app.authorize_url(redirect_uri=uri)) == "", uri
        leaving = app.logout_url(id_token_hint=None, client_id=app.id, post_logout_redirect_uri=uri)
        assert alice.open(leaving).status == 400, uri

    answer = location(alice, app.authorize_url(redirect_uri="http://127.0.0.1:5000/cb"))
    code = dict(parse_qsl(answer.partition("?")[2]))["code"]
    assert app.redeem(code, redirect_uri="http://127.0.0.1:5001/cb").status_code == 400


def basic(credentials, encoding="utf-8"):
    def authenticate(request):
        encoded = base64.b64encode(credentials.encode(encoding)).decode()
        request.headers["Authorization"] = f"Basic {encoded}"
        return request

    return authenticate


def test_a_basic_secret_may_be_form_encoded_or_not(deploy, alice):
    idp, secret = deploy(signin_failures_per_address=2), "a b+c%41:é/="
    chat = idp.add_client("chat+1", secret=secret)

    for auth in [
        basic(f"chat%2B1:{quote_plus(secret)}"),
        basic(f"chat%2B1:{quote(secret)}"),
        basic(f"chat+1:{secret}"),
        basic(f"chat+1:{secret}", "latin-1"),
    ]:
        assert chat.redeem(chat.authorize(alice)["code"], auth=auth).ok

    # However many ways it can be read, a guess counts once.
    guesses = [chat.call("introspection", basic("chat+1:a+b%20"), token="x") for _ in range(3)]
    assert [guess.status_code for guess in guesses] == [401, 401, 429]


def test_only_a_public_client_may_name_itself_by_basic_with_no_secret(idp, alice, chat):
    public = idp.add_client("public", secret=None)

    assert public.redeem(public.authorize(alice)["code"], auth=("public", "")).ok
    assert chat.redeem(chat.authorize(alice)["code"], auth=("chat", "")).status_code == 401


def test_refreshes_at_the_same_moment_all_get_tokens_that_work(idp, alice, chat):
    idp.clock.stop()
    first = chat.tokens(alice)

    with ThreadPoolExecutor(4) as pool:
        answers = [answer.json() for answer in pool.map(chat.refresh, [first] * 4)]

    assert [chat.userinfo(tokens).status_code for tokens in answers] == [200] * 4
    idp.clock.advance(600)
    assert chat.refresh(answers[2]).ok
    assert not chat.call("introspection", token=answers[0]["refresh_token"]).json()["active"]


def test_using_a_token_again_does_not_prolong_its_grace(idp, alice, chat):
    idp.clock.stop()
    first = chat.tokens(alice)
    second = chat.refresh(first).json()

    idp.clock.advance(6)
    assert chat.refresh(first).ok
    idp.clock.advance(6)

    assert chat.refresh(first).json()["error"] == "invalid_grant"
    assert chat.userinfo(second).status_code == 401


def test_a_thief_who_refreshes_within_the_grace_is_caught_at_the_next_refresh(idp, alice, chat):
    idp.clock.stop()
    first = chat.tokens(alice)
    owners, thiefs = chat.refresh(first).json(), chat.refresh(first).json()
    thiefs = chat.refresh(thiefs).json()
    idp.clock.advance(600)

    assert chat.refresh(owners).json()["error"] == "invalid_grant"
    assert chat.refresh(thiefs).json()["error"] == "invalid_grant"
    assert chat.userinfo(thiefs).status_code == 401


def test_a_token_that_the_last_release_spent_has_no_grace(idp, alice, chat):
    tokens = chat.tokens(alice)
    key = layout.token("ticket", tokens["refresh_token"])
    ticket = idp.core.store.get(key, dict)
    del ticket["generation"]
    idp.core.store.put(key, ticket, 60)
    idp.core.store.put(layout.token("spent", tokens["refresh_token"]), True, 60)

    assert chat.refresh(tokens).json()["error"] == "invalid_grant"
    assert chat.userinfo(tokens).status_code == 401


def test_there_is_no_grace_for_a_code_or_after_a_logout(idp, alice, chat):
    idp.clock.stop()
    code = chat.authorize(alice)["code"]
    assert [chat.redeem(code).status_code for _ in range(2)] == [200, 400]

    tokens = chat.tokens(alice)
    assert chat.refresh(tokens).ok
    alice.signs_out_at(idp)
    assert chat.refresh(tokens).status_code == 400


def tokens_of(idp, chat, attributes, scope):
    idp.add_user("bob", *attributes)
    browser = Browser()
    browser.signs_in_to(chat, username="bob")
    return chat.tokens(browser, scope=scope)


def test_each_claim_has_the_type_that_clients_expect(idp):
    names = "email_verified,phoneOk=phone_number_verified,updated_at,locale,mobile=phone_number"
    names += ",postalAddress=address,uid=login,employeeNumber,groups,roles,desk"
    chat = idp.add_client("chat", f"release={names}", "scalar_claims=desk")
    attributes = ["email_verified=TRUE", "phoneOk=unknown", "updated_at=1700000000", "locale=de"]
    attributes += ["mobile=1", "mobile=2", "postalAddress=1 High St", "employeeNumber=007"]
    attributes += ["groups=staff", "roles=editor", "desk=12"]

    tokens = tokens_of(idp, chat, attributes, "openid profile email")

    for claims in (chat.userinfo(tokens).json(), chat.verified(tokens["id_token"])[1]):
        assert (claims["email_verified"], claims["phone_number_verified"]) == (True, False)
        assert {type(claims[name]) for name in claims if name.endswith("verified")} == {bool}
        assert claims["updated_at"] == 1700000000
        assert claims["address"] == {"formatted": "1 High St"}
        scalars = [claims[n] for n in ("locale", "phone_number", "login", "employeeNumber", "desk")]
        assert scalars == ["de", "1", "bob", "007", "12"]
        assert (claims["groups"], claims["roles"]) == (["staff"], ["editor"])


def test_each_scope_gives_its_claims_if_they_are_released(idp, alice, chat):
    idp.add_user("bob", "groups=staff", "mail=b@example.org", "email_verified=1", "phone_number=1")
    bob = Browser()
    bob.signs_in_to(chat, username="bob")

    def claims(browser, scope):
        tokens = chat.tokens(browser, scope=f"openid {scope}")
        assert tokens["scope"] == f"openid {scope}"
        return {k: v for k, v in chat.userinfo(tokens).json().items() if k != "sub"}

    assert claims(bob, "groups") == {}
    idp.run("app", "set", "chat", "release=uid,mail,email_verified,phone_number,groups")
    assert claims(bob, "groups") == {"groups": ["staff"]}
    assert claims(bob, "email") == {"email": "b@example.org", "email_verified": True}
    assert claims(bob, "phone") == {"phone_number": "1"}
    assert claims(alice, "groups") == {"groups": []}  # So that an app drops the last one too.
    assert "groups" in chat.provider["scopes_supported"]


def test_the_consent_page_shows_claims_of_every_type(idp, alice):
    chat = idp.add_client(
        "chat", "consent=true", "release=email_verified,updated_at,address,groups"
    )
    idp.add_user("bob", "email_verified=true", "updated_at=17", "address=1 High St", "groups=a")
    alice.open(chat.protected_url)

    assert (
        "email verified true updated at 17 address 1 High St groups a" in alice.sign_in("bob").text
    )


def test_a_refresh_may_repeat_scopes_that_were_ignored_at_sign_in(idp, alice):
    chat, scope = idp.add_client("chat", "allow_offline_access=false"), "openid api offline_access"
    tokens = chat.tokens(alice, scope=scope)

    assert chat.refresh(tokens, scope=scope).json()["scope"] == "openid"
