"""Every route of the console and the API is closed to all but an administrator."""

import re

import msgspec
import pytest

from tests.kit.browser import Browser


def routes(idp, api):
    found = [
        (method, idp.url + re.sub("<.*?>", "alice", rule.rule))
        for rule in idp.server.app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.rule.startswith("/idp/admin") and rule.rule.startswith("/idp/admin/api") == api
    ]
    assert len(found) >= 20
    return found


def test_the_console_refuses_a_user_a_stranger_and_a_forged_form(idp, alice, root):
    alice.open(f"{idp.url}/idp/login")
    form = {"csrf": alice.page.all("//input[@name='csrf']/@value")[0], "name": "alice"}
    alice.sign_in()
    changes = idp.json("changes")

    for method, url in routes(idp, api=False):
        assert alice.http.request(method, url, data=form).status_code == 403, url
        stranger = Browser().open(url, form if method == "POST" else None)
        assert stranger.status == 403 or stranger.asks_for_password, url
        assert method == "GET" or root.http.post(url, form).status_code == 403, url

    assert idp.json("changes") == changes


def test_the_api_refuses_all_but_an_administrators_token(idp, root, api):
    idp.run("user", "promote", "alice")
    demoted = idp.run("token", "create", "hers", "--user", "alice").strip()
    alice = idp.core.users.get("alice")  # As if the demotion had raced with the token's making.
    idp.core.users.replace([(alice, msgspec.structs.replace(alice, admin=False))])

    for method, url in routes(idp, api=True):
        for token, status in [(None, 401), ("made-up", 401), (demoted, 403)]:
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            assert root.http.request(method, url, headers=headers).status_code == status, url

    assert "not an active admin" in idp.run("token", "create", "x", "--user", "alice", fails=True)


@pytest.mark.parametrize(
    "end",
    [
        lambda idp: idp.run("token", "revoke", "tests"),
        lambda idp: idp.run("user", "disable", "root"),
        lambda idp: [idp.run("user", step, "root") for step in ("demote", "promote")],
        lambda idp: idp.clock.advance(91 * 86400),
    ],
)
def test_a_token_ends(idp, api, end):
    api("GET", "/users")
    end(idp)
    api("GET", "/users", status=401)
