"""What we entrust to the browser, damaged or brought to the wrong place, and noise at any route."""

import re
from urllib.parse import parse_qsl, quote_from_bytes, urlencode, urlsplit

from hypothesis import strategies as st

from idp.core import open_core
from idp.server.application import create_app
from tests.fuzz.damage import encoded, intact, noise, to_bytes, to_parameters
from tests.fuzz.trials import FORM
from tests.kit.browser import Browser
from tests.kit.upstream import connect

PARAMETERS = [
    *["SAMLRequest", "SAMLResponse", "SAMLart", "RelayState", "request", "question", "app", "csrf"],
    *["service", "ticket", "pgt", "targetService", "format", "wa", "wtrealm", "wreply", "state"],
    *[
        "client_id",
        "client_secret",
        "grant_type",
        "code",
        "refresh_token",
        "token",
        "origin",
        "iss",
    ],
    *["sid", "access_token", "id_token_hint", "ui_locales", "choice", "credential", "challenge"],
]
HEADERS = ["Authorization", "Accept", "Accept-Language", "Content-Type", "Cookie", "User-Agent"]


def as_header(data):
    return re.sub(rb"[\0\r\n]", b"", data).decode("latin-1").strip()


def test_only_the_very_cookie_signs_on(idp, trials, alice):
    alice.signs_in_to(idp.add_app("wiki"))
    cookies = [(c.name, c.value.encode()) for c in alice.http.cookies if "lastcall" in c.name]

    def attempt(damage):
        header = as_header(b"; ".join(n.encode() + b"=" + value for n, value in damage(cookies)))
        page = trials.send(f"{idp.url}/", headers={"Cookie": header}).text
        if is_signed_in := "You are signed in" in page:
            assert dict(cookies)["lastcall_session"].decode() in header
        return is_signed_in

    assert attempt(intact)
    trials.run(to_parameters, attempt, may_change=False)


def test_sealed_parameters_open_only_whole_and_in_their_own_place(idp, trials):
    wiki, courses, chat = idp.add_app("wiki"), idp.add_cas_app("courses"), idp.add_client("chat")
    trials.browser.signs_in_to(wiki, courses, chat)

    def sealed_on_the_way(url, form=None, browser=None):
        browser = browser.copy() if browser else Browser()
        answer = browser.http.request(
            "POST" if form else "GET", url, data=form, allow_redirects=False
        )
        query = dict(parse_qsl(urlsplit(answer.headers["Location"]).query))
        return query.get("request") or query["question"]

    unsigned = wiki.trip(wiki.logout_request(), "post", key=None)
    sealed = [
        sealed_on_the_way(*wiki.trip(wiki.authn_request(ForceAuthn="true"))),
        sealed_on_the_way(chat.authorize_url(prompt="login")),
        sealed_on_the_way(*unsigned),
        sealed_on_the_way(chat.provider["end_session_endpoint"], {"client_id": "chat"}),
        sealed_on_the_way(courses.logout_url(), browser=trials.browser),
        trials.browser.http.cookies["lastcall_browser"],
    ]
    paths = ["login", "login/factor", "oidc/consent", "slo/continue", "upstream/slo/continue"]
    paths += ["oidc/end_session/continue", "logout", "account/factors"]

    def attempt(drawn):
        which, path, damage = drawn
        value = damage(sealed[which].encode())
        query = urlencode({"request": value, "question": value})
        # Only the first two are sign-in requests. Base64 can write a signature in several ways.
        is_whole = value.rpartition(b".")[0] == sealed[which].rpartition(".")[0].encode()
        if value and not (is_whole and which < 2):
            assert not trials.bring(f"{idp.url}/idp/login", query).ok
        return trials.bring(f"{idp.url}/idp/{path}", query).ok

    drawing = st.tuples(
        st.sampled_from(range(len(sealed))), st.sampled_from(paths), st.just(intact) | to_bytes
    )
    trials.run(drawing, attempt, may_change=False)
    trials.assert_some_got_through()


def test_the_sign_in_form(idp, trials):
    page = trials.browser.open(idp.add_app("wiki").protected_url)
    fields = dict(page.all("//form")[0].form_values()) | {"username": "alice", "password": ""}
    fields |= {"credential": "", "challenge": ""}

    def attempt(damage):
        return trials.send(f"{idp.url}/idp/login", encoded(fields, damage)).ok

    trials.run(to_parameters, attempt, may_change=False)
    trials.assert_some_got_through()


def test_noise_from_a_stranger_changes_nothing_at_any_route(idp, deploy, trials):
    connect(idp, deploy(host="127.0.0.2"), "oidc")
    with open_core(idp.home, idp.environment) as core:
        rules = sorted(
            (rule.rule.replace("upstream/<name>", "upstream/corp"), method)
            for rule in create_app(core).url_map.iter_rules()
            for method in rule.methods & {"GET", "POST"}
        )

    def attempt(drawn):
        turn, part, parameters, headers = drawn
        headers = FORM | {name: as_header(value) for name, value in headers.items()}
        for rule, method in rules[turn::20]:
            url = idp.url + re.sub("<.*?>", quote_from_bytes(part[:100], safe=""), rule)
            form = urlencode(parameters)
            trials.send(f"{url}?{form}", form if method == "POST" else None, headers)
        return False

    drawing = st.tuples(
        st.sampled_from(range(20)),
        noise,
        st.dictionaries(st.sampled_from(PARAMETERS), noise, min_size=3, max_size=8),
        st.dictionaries(st.sampled_from(HEADERS), noise, max_size=2),
    )
    trials.run(drawing, attempt)
