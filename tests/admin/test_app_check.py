"""What the check finds, and what later logouts make of it. tests/interop has the real peers."""

import re
import shlex
from urllib.parse import quote, urlencode

import pytest
from werkzeug import Response
from werkzeug.utils import redirect

from tests.kit import saml_wire as wire
from tests.kit.saml_app import SamlApp
from tests.kit.upstream import connect
from tests.logout.test_evidence import one_entity_on_two_hosts


def command(app, logout_url=""):
    options = ["--url", app.protected_url, "--user", "alice", "--logout-url", logout_url]
    return ["app", "check", app.id, *options]


def check(idp, app, logout_url=""):
    return idp.json(*command(app, logout_url))


def advice(found):
    return "\n".join(found["advice"])


def follow_the_advice(idp, text):
    (typed,) = re.findall("`idp (app set .*?)`", text)
    idp.run(*shlex.split(typed))


def mark_cookie(app, attributes):
    welcome = app._acs

    def acs(request):
        answer = welcome(request)
        answer.headers["Set-Cookie"] = answer.headers["Set-Cookie"].replace(
            "SameSite=Lax", attributes
        )
        return answer

    app._acs = acs


def refuse_redirect(app):
    take = app._slo
    app._slo = lambda request: take(request) if request.form else Response(status=405)


@pytest.mark.parametrize("needs_cookie", [True, False])
def test_the_check_decides_whether_the_servers_own_visit_counts(idp, alice, needs_cookie):
    wiki = idp.add_app("wiki", needs_cookie=needs_cookie)

    found = check(idp, wiki)

    assert found["ends_session"] == {"top-level": True, "no-cookie": not needs_cookie}
    assert (idp.sessions(), wiki.sessions) == ([], {})
    before = alice.signs_in_to(wiki)
    idp.run("logout", "--user", "alice")
    assert idp.states() == {wiki.id: "pending" if needs_cookie else "confirmed"}
    assert wiki.is_signed_in(before) == needs_cookie


def test_an_app_that_says_success_and_ends_nothing_is_no_longer_believed(idp, alice):
    liar = idp.add_app("liar", slo=("redirect", "soap"), answer_status=("Success",))

    assert not any(check(idp, liar)["ends_session"].values())

    before = alice.signs_in_to(liar)
    assert alice.signs_out_at(idp).states == {liar.id: "unconfirmed"}
    assert liar.is_signed_in(before)
    assert f"{liar.id} cannot be signed out" in idp.run("doctor")


def test_each_binding_is_tried_and_one_that_works_is_used(idp, alice, monkeypatch):
    wiki = idp.add_app("wiki", slo=("redirect", "artifact", "post"))
    end = wiki._end
    monkeypatch.setattr(
        wiki,
        "_end",
        lambda xml, by, cookie, **more: end(xml, by, cookie and by != "redirect", **more),
    )

    assert check(idp, wiki)["ends_session"] == {
        "top-level": False, "top-level-artifact": True, "top-level-post": False, "no-cookie": False,
    }  # fmt: skip

    before = alice.signs_in_to(wiki)
    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)


def test_the_other_protocols_are_checked_too(idp):
    chat = idp.add_client("chat", logout=("back", "front"), needs_cookie=True)
    apps = [chat, idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")]

    assert [check(idp, app)["ends_session"] for app in apps] == [
        {"top-level": True, "no-cookie": False, "back-channel": True},
        {"back-channel": True},
        {"top-level": True, "no-cookie": False},
    ]


def test_a_check_that_cannot_be_made_says_why_and_stores_nothing(idp):
    wiki, other = idp.add_apps("wiki", "other")
    command = ["app", "check", wiki.id, "--user", "alice", "--url"]

    assert "does not send a visitor" in idp.run(*command, wiki.url, fails=True)
    assert f"signs in to {other.id}" in idp.run(*command, other.protected_url, fails=True)
    wiki.goes_offline()
    assert "cannot be reached" in idp.run(*command, wiki.protected_url, fails=True)

    assert idp.json("app", "show", wiki.id)["check"] is None
    assert idp.sessions() == []


def test_only_an_app_can_be_checked_and_only_at_a_page_of_its_own(idp, deploy):
    wiki = idp.add_app("wiki")
    connect(idp, deploy(host="127.0.0.2"), "saml")
    upstream = ["app", "check", "upstream:corp", "--user", "alice", "--url", wiki.protected_url]
    ours = ["app", "check", wiki.id, "--user", "alice", "--url", f"{idp.url}/idp/login"]

    assert "Only an app can be checked" in idp.run(*upstream, fails=True)
    assert "is a page of this server" in idp.run(*ours, fails=True)
    assert "cannot be used" in idp.run(*command(wiki, "javascript:out()"), fails=True)
    assert wiki.paths == []


@pytest.mark.parametrize("refusal", [Response(status=403), redirect("/protected")])
def test_an_app_that_wants_the_response_signed_is_given_that_setting(idp, refusal):
    wiki = idp.add_app("wiki", "sign_response=false")
    welcome = wiki._acs

    def acs(request):
        is_signed = wire.one(wiki._receive(request)[0], "ds:Signature") is not None
        return welcome(request) if is_signed else refusal

    wiki._acs = acs

    follow_the_advice(idp, idp.run(*command(wiki), fails=True))

    assert check(idp, wiki)["ends_session"]["top-level"]


# ---- Cookies, as a browser sends them ----


def test_redirect_is_tried_at_an_endpoint_that_lists_only_post_and_then_used(idp, alice):
    wiki = idp.add_app("wiki", slo=("post",))

    found = check(idp, wiki)

    assert found["ends_session"] == {
        "top-level": False, "top-level-redirect": True, "no-cookie": False,
    }  # fmt: skip
    assert "do not send its session cookie with a POST" in advice(found)
    assert "Later logouts use top-level-redirect" in advice(found)
    before = alice.signs_in_to(wiki)
    assert alice.signs_out_at(idp).states == {wiki.id: "confirmed"}
    assert not wiki.is_signed_in(before)
    alice.signs_in_to(wiki)
    alice.open(wiki.logout_url())
    assert wiki.logout_responses[-1].binding == "redirect"


def test_a_binding_that_is_not_listed_is_never_used_unless_it_worked(idp, alice):
    unchecked, strict = idp.add_apps("unchecked", "strict", slo=("post",), needs_cookie=False)
    refuse_redirect(strict)

    found = check(idp, strict)

    assert found["ends_session"] == {
        "top-level": True, "top-level-redirect": False, "no-cookie": True,
    }  # fmt: skip
    assert "405" not in advice(found)
    before = alice.signs_in_to(unchecked, strict)
    alice.signs_out_at(idp)
    assert [app.logout_requests[-1].binding for app in (unchecked, strict)] == ["post", "post"]
    assert not any(app.is_signed_in(before) for app in (unchecked, strict))


@pytest.mark.parametrize(
    ("attributes", "is_sent"),
    [
        ("SameSite=None; Secure", True),
        ("SAMESITE=none; Secure", True),
        ("SameSite=None", False),
        ("SameSite=Lax", False),
        ("Secure", False),
    ],
)
def test_a_post_from_our_site_has_only_the_cookies_that_a_browser_sends(idp, attributes, is_sent):
    wiki = idp.add_app("wiki", slo=("post",))
    mark_cookie(wiki, attributes)
    refuse_redirect(wiki)

    found = check(idp, wiki)

    assert found["ends_session"]["top-level"] == is_sent
    assert ("mark that cookie SameSite=None; Secure" in advice(found)) != is_sent
    assert wiki.sessions == {}


def test_a_strict_cookie_does_not_come_even_with_a_redirect(idp):
    wiki = idp.add_app("wiki")
    mark_cookie(wiki, "SameSite=Strict")

    found = check(idp, wiki)

    assert not found["ends_session"]["top-level"]
    assert "SameSite=Lax, and not Strict" in advice(found)


def test_an_app_on_our_own_site_gets_its_cookie_with_a_post(idp):
    idp.apps.append(wiki := SamlApp("wiki", idp.server.host, idp.metadata(), slo=("post",)))
    idp.load(wiki)

    assert check(idp, wiki)["ends_session"]["top-level"]


@pytest.mark.parametrize("slo", ["redirect", "post", "soap"])
def test_an_app_that_signs_no_answer_is_believed_once_it_is_checked(idp, alice, slo):
    wiki = idp.add_app("wiki", slo=(slo,), answer_key=None, needs_cookie=False)

    assert all(check(idp, wiki)["ends_session"].values())

    before = alice.signs_in_to(wiki)
    assert "You are signed out" in alice.signs_out_at(idp).text
    assert not wiki.is_signed_in(before)
    before = alice.signs_in_to(wiki)
    idp.run("logout", "--user", "alice")
    assert idp.states() == {wiki.id: "notified"}
    assert not wiki.is_signed_in(before)


# ---- A logout begun at the app ----


def test_a_logout_is_begun_at_an_app_of_each_protocol(idp):
    wiki, chat = idp.add_app("wiki"), idp.add_client("chat")
    courses, intranet = idp.add_cas_app("courses"), idp.add_wsfed_app("intranet")
    starts = {wiki: wiki.logout_url("post"), chat: chat.provider["end_session_endpoint"]}
    starts |= {app: app.logout_url() for app in (courses, intranet)}

    for app, url in starts.items():
        found = check(idp, app, url)

        assert found["from_app"] == {"url": url, "ends_session": True, "ends_our_session": True}
        assert (
            ("from-app" in advice(found))
            == ("send id_token_hint" in advice(found))
            == (app is chat)
        )
        assert (idp.sessions(), app.sessions) == ([], {})


def test_an_app_that_needs_a_window_of_its_own_gets_one(idp):
    intranet = idp.add_wsfed_app("intranet", "follows_wreply=false")

    assert check(idp, intranet, intranet.logout_url())["from_app"]["ends_session"]


def test_a_logout_that_stays_within_the_app_is_found_out(idp):
    wiki = idp.add_app("wiki")

    output = idp.run(*command(wiki, f"{wiki.url}/bye"))

    assert re.search("from-app +LEAVES THE OTHER APPS SIGNED IN", output)
    assert f"Have it send a LogoutRequest to {idp.url}/idp/slo" in output
    assert idp.sessions() == []


def test_an_app_that_breaks_midway_leaves_the_results_so_far_and_says_so(idp):
    wiki = idp.add_app("wiki")
    welcome = wiki._acs
    wiki._acs = lambda request: Response(status=500) if wiki.responses[1:] else welcome(request)

    found = check(idp, wiki, wiki.logout_url())

    assert (found["ends_session"]["top-level"], found["from_app"]) == (True, None)
    assert "from-app: It could not be tried. The app did not accept" in advice(found)
    assert idp.json("app", "show", wiki.id)["check"] == found


def test_a_button_on_the_logout_page_is_pressed_and_no_other(idp):
    wiki = idp.add_app("wiki")
    log_out = wiki._logout
    forms = '<form method="post" action="/delete"></form><form method="post"></form>'
    page = Response(forms, mimetype="text/html")
    wiki._logout = lambda request: log_out(request) if request.method == "POST" else page

    assert check(idp, wiki, wiki.logout_url())["from_app"]["ends_our_session"]
    assert "/delete" not in wiki.paths


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"key": None}, "Have the app sign its LogoutRequests"),
        ({"key": wire.key("stranger")}, "Lastcall refused a message. The signature"),
    ],
)
def test_a_request_that_cannot_be_verified_gets_its_remedy(idp, options, said):
    wiki = idp.add_app("wiki")
    wiki._logout = lambda request: redirect(wiki.trip(wiki.logout_request(), **options)[0])

    assert said in advice(check(idp, wiki, wiki.logout_url()))
    assert (idp.sessions(), wiki.sessions) == ([], {})


def test_an_app_that_asks_by_soap_or_ends_on_an_error_is_told_so(idp):
    wiki = idp.add_app("wiki", response_path="/answers")
    take = wiki._slo
    wiki._slo = lambda request: (
        Response(status=500) if request.path == "/answers" else take(request)
    )

    assert "It asks by SOAP" in advice(check(idp, wiki, wiki.logout_url("soap")))
    assert f"{wiki.url}/answers answered with HTTP 500." in advice(
        check(idp, wiki, wiki.logout_url())
    )


def test_an_app_whose_own_logout_ends_nothing_is_afterwards_told_like_any_other(idp, alice):
    wiki = idp.add_app("wiki")
    wiki._logout = lambda request: redirect(wiki.trip(wiki.logout_request())[0])

    found = check(idp, wiki, wiki.logout_url())

    assert not found["from_app"]["ends_session"]
    assert "Its own session lives on" in advice(found)
    before = alice.signs_in_to(wiki)
    alice.open(wiki.logout_url())
    assert not wiki.is_signed_in(before)


# ---- Advice ----


@pytest.mark.parametrize(
    ("setting", "needs_cookie"),
    [
        ("works_without_cookie=true", True),
        ("works_without_cookie=false", False),
        ("needs_browser=true", False),
        ("front_channel=frame", True),
    ],
)
def test_a_setting_that_goes_against_the_results_is_named(idp, setting, needs_cookie):
    wiki = idp.add_app("wiki", setting, needs_cookie=needs_cookie)

    follow_the_advice(idp, advice(check(idp, wiki)))

    assert idp.json("app", "show", wiki.id)["overrides"] == {}


def test_a_frame_on_our_own_site_is_not_advised_against(idp):
    idp.apps.append(wiki := SamlApp("wiki", idp.server.host, idp.metadata()))
    idp.load(wiki)
    idp.run("app", "set", wiki.id, "front_channel=frame")

    assert "front_channel" not in advice(check(idp, wiki))


@pytest.mark.parametrize("slo", ["redirect", "soap"])
def test_a_logout_address_on_another_host_than_the_sign_in_is_named(idp, alice, slo):
    first, second = one_entity_on_two_hosts(idp, (slo,), ())
    request = second.authn_request
    second.authn_request = lambda: request(AssertionConsumerServiceURL=f"{second.url}/acs")

    assert "Give the app a logout address on that host" in advice(check(idp, second))

    first.sessions, first.needs_cookie = second.sessions, False
    follow_the_advice(idp, advice(check(idp, second)))
    before = alice.signs_in_to(second)
    assert alice.signs_out_at(idp).states == {second.id: "confirmed"}
    assert not second.is_signed_in(before)


def test_a_relying_party_that_keeps_the_browser_is_given_its_setting(idp):
    intranet = idp.add_wsfed_app("intranet")
    intranet.follows_wreply = False

    follow_the_advice(idp, advice(check(idp, intranet)))

    assert "send the browser back" not in advice(check(idp, intranet))


def test_an_app_with_no_channel_is_told_how_to_get_one_in_its_own_protocol(idp):
    mute, chat = idp.add_app("mute", slo=()), idp.add_client("chat", logout=())
    courses = idp.add_cas_app("courses", "single_logout=false")

    assert "Set a single logout URL at the app" in advice(check(idp, mute))
    assert "--backchannel-logout-uri" in advice(check(idp, chat))
    follow_the_advice(idp, advice(check(idp, courses)))
    assert check(idp, courses)["ends_session"] == {"back-channel": True}


def test_a_session_that_lives_in_its_cookie_is_not_ended_by_clearing_that(idp):
    intranet = idp.add_wsfed_app("intranet")
    handle = intranet._handle

    def clear_cookie(request, signed_in):
        if request.args.get("wa") != "wsignoutcleanup1.0":
            return handle(request, signed_in)
        answer = redirect(request.args["wreply"])
        answer.delete_cookie("app")
        return answer

    intranet._handle = clear_cookie

    found = check(idp, intranet)

    assert not found["ends_session"]["top-level"]
    assert "a copy of that cookie still works" in advice(found)


def test_the_command_the_console_and_the_api_show_the_same_results(idp, root, api):
    wiki = idp.add_app("wiki", slo=("post",))
    found = check(idp, wiki, f"{wiki.url}/bye")

    console = root.open(f"{idp.url}/idp/admin/app?{urlencode({'id': wiki.id})}").text

    assert api("GET", f"/apps/{quote(wiki.id, safe='')}")["check"] == found
    for shown in (console, " ".join(idp.run("app", "show", wiki.id).split())):
        assert re.search("top-level-redirect ?ends the session ?front channel", shown)
        assert re.search("(?i)from-app ?leaves the other apps signed in", shown)
        assert all(sentence in shown for sentence in found["advice"])


def test_a_logout_address_that_refuses_the_check_gives_no_verdict(idp):
    notes = idp.add_flask_app()

    found = check(idp, notes, f"{notes.url}/saml/logout")

    assert found["from_app"] is None
    assert "could not be tried" in advice(found)
