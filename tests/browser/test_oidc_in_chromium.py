"""OpenID Connect's browser features, with third-party cookies blocked."""

import pytest

TOLD = "Your apps have been told to sign out"
ASK_THE_IFRAME = """async ([url, message]) => {
    const frame = Object.assign(document.createElement("iframe"), { src: url });
    await new Promise((resolve) => { frame.onload = resolve; document.body.append(frame); });
    frame.contentWindow.postMessage(message, new URL(url).origin);
    return new Promise((resolve) => addEventListener("message", (event) => resolve(event.data)));
}"""


@pytest.mark.parametrize("headers", [{}, {"X-Frame-Options": "DENY"}], ids=["plain", "unframeable"])
def test_the_helper_window_signs_out_clients_that_need_their_cookie(idp, alice, headers):
    options = {"logout": ["front"], "needs_cookie": True, "headers": headers}
    apps = [idp.add_app("wiki"), *(idp.add_client(name, **options) for name in ("chat", "forum"))]
    before = alice.signs_in_to(*apps)

    alice.signs_out_at(idp)

    alice.until(lambda: alice.heading == TOLD and alice.count_windows() == 1)
    assert not any(app.is_signed_in(before) for app in apps)
    assert alice.script_errors == []


def test_a_client_that_severs_the_helper_does_not_stop_the_logout(idp, alice):
    isolated = {"Cross-Origin-Opener-Policy": "same-origin"}
    wiki = idp.add_app("wiki")
    bank = idp.add_client("bank", logout=["front"], needs_cookie=True, headers=isolated)
    before = alice.signs_in_to(wiki, bank)

    alice.signs_out_at(idp)

    alice.until(lambda: alice.heading == TOLD)
    assert not wiki.is_signed_in(before)
    assert not bank.is_signed_in(before)


def test_the_session_iframe_reports_a_logout_without_any_cookie(idp, alice):
    chat = idp.add_client("chat", logout=[])
    alice.signs_in_to(chat)
    state = chat.answers[0]["session_state"]

    def ask(message):
        return alice.page.evaluate(ASK_THE_IFRAME, [chat.provider["check_session_iframe"], message])

    assert ask(f"chat {state}") == "unchanged"
    assert [ask(f"forum {state}"), ask("nonsense")] == ["error", "error"]
    idp.run("logout", "--user", "alice")
    assert ask(f"chat {state}") == "changed"
    alice.page.goto(idp.add_client("forum").url)
    assert ask(f"chat {state}") == "error"
