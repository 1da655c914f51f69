"""What the check finds, and what later logouts make of it. tests/interop has the real peers."""

import pytest


def check(idp, app):
    return idp.json("app", "check", app.id, "--url", app.protected_url, "--user", "alice")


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
