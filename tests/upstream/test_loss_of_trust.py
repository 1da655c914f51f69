"""Whatever rests on an upstream provider's word ends when we stop taking it."""

from types import SimpleNamespace

import pytest

from idp.common.errors import Problem
from idp.users import Directory
from tests.kit.browser import Browser
from tests.kit.upstream import choose_upstream, connect, through_upstream

CORP = "upstream:corp"
ROLLOVER = (["publish"], ["switch"], ["retire", "--force"])


def known_by_name(idp, protocol):
    """So that a test can link the subject "alice"."""
    attribute = {"saml": "uid", "oidc": "preferred_username"}[protocol]
    idp.run("upstream", "set", "corp", f"subject={attribute}")


def at_the_console(idp, browser):
    return "Overview" in browser.copy().open(f"{idp.url}/idp/admin").text


def call_api(idp, token, method="GET", path="/users", body=None):
    headers = {"Authorization": f"Bearer {token}"}
    url = f"{idp.url}/idp/admin/api{path}"
    return Browser().http.request(method, url, json=body, headers=headers).status_code


def administrator(idp, name):
    idp.run("user", "promote", name)
    return idp.run("token", "create", name.replace("@", "."), "--user", name).strip()


def holdings(idp):
    """Sign in upstream and get one of everything. Returns a function that says what still works."""
    wiki, chat = idp.add_app("wiki", slo=("soap",)), idp.add_client("chat")
    courses = idp.add_cas_app("courses", "may_proxy=true")
    earlier = through_upstream(Browser(), chat)
    offline = chat.tokens(earlier, scope="openid offline_access")
    (session,) = idp.sessions()
    idp.run("logout", "--session", session["id"])

    browser = through_upstream(Browser(), wiki, chat, courses)
    api_token = administrator(idp, session["user"])
    answer = courses.ask(ticket=courses.ticket(browser), pgtUrl=f"{courses.url}/app/pgt")
    proxying = {"pgt": courses.granted[answer["proxyGrantingTicket"]]}

    def working():
        refreshed = chat.refresh(offline)
        offline.update(refreshed.json())
        found = {
            "cookies": any(each.is_signed_in(browser) for each in (idp, wiki, chat, courses)),
            "console": at_the_console(idp, browser),
            "offline token": refreshed.status_code == 200,
            "API token": call_api(idp, api_token) == 200,
            "proxying": "proxyTicket"
            in courses.ask("proxy", targetService=courses.held_url, **proxying),
        }
        return [name for name, works in found.items() if works]

    assert len(working()) == 5
    return working


@pytest.fixture
def bob(idp):
    """A local administrator, whom none of this concerns."""
    idp.add_user("bob")
    token, browser = administrator(idp, "bob"), Browser()

    def sign_in():
        browser.open(f"{idp.url}/idp/admin")
        browser.sign_in("bob")

    return SimpleNamespace(token=token, browser=browser, sign_in=sign_in)


def remove_at_the_console(idp, bob):
    bob.browser.open(f"{idp.url}/idp/admin/app?id={CORP}")
    bob.browser.submit("//form[contains(@action, '/app/remove')]")


LOSSES = {
    "unlink": lambda idp, bob: idp.run("upstream", "unlink", "corp", "alice"),
    "relink": lambda idp, bob: idp.run("upstream", "link", "corp", "alice", "bob"),
    "remove": lambda idp, bob: idp.run("upstream", "remove", "corp"),
    "app remove": lambda idp, bob: idp.run("app", "remove", CORP),
    "console": remove_at_the_console,
    "API": lambda idp, bob: call_api(idp, bob.token, "DELETE", f"/apps/{CORP}"),
    "trust_mfa": lambda idp, bob: idp.run("upstream", "set", "corp", "--unset", "trust_mfa"),
    "subject": lambda idp, bob: idp.run("app", "set", CORP, "subject=mail"),
    "groups": lambda idp, bob: call_api(
        idp, bob.token, "PATCH", f"/apps/{CORP}", {"set": {"attributes": ["mail"]}}
    ),
}


@pytest.mark.parametrize(
    ("protocol", "account", "loss"),
    [
        ("oidc", "its own", "unlink"),
        ("saml", "local", "unlink"),
        ("saml", "its own", "relink"),
        ("saml", "its own", "remove"),
        ("oidc", "local", "remove"),
        ("oidc", "its own", "app remove"),
        ("saml", "local", "console"),
        ("oidc", "local", "API"),
        ("oidc", "local", "trust_mfa"),
        ("saml", "its own", "subject"),
        ("oidc", "its own", "groups"),
    ],
)
def test_a_loss_of_trust_is_a_logout(idp, upstream, bob, protocol, account, loss):
    connect(idp, upstream, protocol)
    known_by_name(idp, protocol)
    idp.run("upstream", "set", "corp", "trust_mfa=true", "attributes=mail,roles=groups")
    if account == "local":
        idp.run("upstream", "link", "corp", "alice", "alice")
    working = holdings(idp)
    bob.sign_in()

    LOSSES[loss](idp, bob)

    assert working() == []
    assert [each["user"] for each in idp.sessions()] == ["bob"]
    assert at_the_console(idp, bob.browser)
    assert call_api(idp, bob.token) == 200


def test_what_withdraws_no_trust_ends_nothing(idp, upstream, protocol):
    known_by_name(idp, protocol)
    idp.run("upstream", "link", "corp", "alice", "alice")
    working = holdings(idp)

    idp.run("upstream", "link", "corp", "alice", "alice")
    idp.run("upstream", "set", "corp", "name=Staff", "trust_mfa=true", "attributes=mail,groups")
    for step in ROLLOVER:
        upstream.run("keys", *step, "signing")
        connect(idp, upstream, protocol)

    assert len(working()) == 5


def test_removing_one_provider_leaves_the_users_of_another(idp, upstream):
    connect(idp, upstream, "oidc")
    known_by_name(idp, "oidc")
    idp.run("upstream", "link", "corp", "alice", "alice")
    working = holdings(idp)
    idp.run("upstream", "add", "saml", "cloud", f"{upstream.url}/idp/metadata")

    idp.run("upstream", "remove", "cloud")

    assert len(working()) == 5


def test_another_provider_under_the_name_inherits_nothing(idp, upstream, deploy, protocol):
    known_by_name(idp, protocol)
    idp.run("upstream", "link", "corp", "alice", "alice")
    working, other = holdings(idp), deploy(host="127.0.0.3")
    browser = through_upstream(Browser(), wiki := idp.apps[0])

    connect(idp, other, protocol)

    assert working() == []
    assert idp.states()[CORP] == "unsupported"
    # The new provider is not sent the logout that was meant for the old one.
    assert browser.open(wiki.protected_url).asks_for_password
    assert not any(url.startswith(other.url) for url, _ in browser.history)
    through_upstream(browser, wiki)
    assert [each["user"].partition("@")[2] for each in idp.sessions()] == ["corp"]


def test_a_provider_with_none_of_its_old_keys_keeps_its_accounts_but_no_session(idp, upstream):
    connect(idp, upstream, "saml")
    working = holdings(idp)
    users = idp.json("user", "list")

    for step in ROLLOVER:
        upstream.run("keys", *step, "signing")
    connect(idp, upstream, "saml")

    assert working() == []
    through_upstream(Browser(), idp.apps[0])
    assert idp.json("user", "list") == users


def test_an_answer_that_is_on_its_way_does_not_outlast_the_trust_in_it(idp, upstream, alice):
    connect(idp, upstream, "saml")
    alice.open(f"{upstream.url}/idp/login")
    alice.sign_in()
    (form,) = alice.open(f"{idp.url}/idp/upstream/corp/start", follow=False).all("//form")
    accepted = alice.http.post(form.action, dict(form.form_values()), allow_redirects=False)

    for step in ROLLOVER:
        upstream.run("keys", *step, "signing")
    connect(idp, upstream, "saml")

    assert "Start again" in alice.open(accepted.headers["Location"]).text
    assert idp.sessions() == []


def test_adding_a_removed_provider_again_revives_nothing(idp, upstream, protocol):
    known_by_name(idp, protocol)
    idp.run("upstream", "link", "corp", "alice", "alice")
    working = holdings(idp)

    said = idp.run("upstream", "remove", "corp")
    connect(idp, upstream, protocol)
    known_by_name(idp, protocol)

    assert "Ended 1 session" in said
    assert working() == []
    through_upstream(Browser(), idp.apps[0])
    assert [each["user"].partition("@")[2] for each in idp.sessions()] == ["corp"]


def test_a_link_counts_only_for_the_attribute_that_it_was_made_under(idp, upstream):
    connect(idp, upstream, "oidc")
    known_by_name(idp, "oidc")
    idp.run("upstream", "link", "corp", "Alice", "alice")
    idp.run("upstream", "link", "corp", "alice", "alice")
    wiki = idp.add_app("wiki", slo=("soap",))

    def signs_in_as():
        browser = Browser()
        browser.open(wiki.protected_url)
        choose_upstream(browser)
        browser.sign_in()
        (session,) = idp.sessions()
        return session["user"]

    idp.run("upstream", "set", "corp", "subject=name")  # Anybody can call themselves "Alice".
    assert signs_in_as() != "alice"
    known_by_name(idp, "oidc")
    assert signs_in_as() == "alice"


def test_an_app_with_the_id_of_an_upstream_is_none(idp):
    idp.run("app", "add", "cas", CORP, "--service", "https://corp.example.edu/")

    assert "no upstream" in idp.run("upstream", "link", "corp", "x", "alice", fails=True)


@pytest.mark.parametrize("words", [["unlink", "corp", "alice"], ["link", "corp", "alice", "bob"]])
def test_a_change_of_link_that_was_cut_short_can_be_repeated(
    idp, upstream, alice, words, monkeypatch
):
    def cut_short(*_):
        raise Problem("The store has gone.")

    connect(idp, upstream, "oidc")
    known_by_name(idp, "oidc")
    idp.add_user("bob")
    idp.run("upstream", "link", "corp", "alice", "alice")
    wiki = idp.add_app("wiki", slo=("soap",))
    before = through_upstream(alice, wiki)
    with monkeypatch.context() as patch:
        patch.setattr(Directory, "restamp", cut_short)
        idp.run("upstream", *words, fails=True)

    idp.run("upstream", *words)

    assert not idp.is_signed_in(before)
    assert not wiki.is_signed_in(before)
