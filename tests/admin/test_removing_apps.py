"""An app is told to sign its users out before it goes, since it cannot be told afterwards."""

import pytest

from tests.kit import federation
from tests.kit.browser import Browser


def test_an_app_is_signed_out_before_it_is_removed_and_the_session_goes_on(idp, alice, root, api):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", slo=("soap",))
    chat, courses = idp.add_client("chat"), idp.add_cas_app("courses")
    before, phone = alice.signs_in_to(wiki, payroll, chat, courses), Browser().signs_in_to(payroll)

    said = idp.run("app", "remove", payroll.id)
    api("DELETE", "/apps/chat", status=204)
    root.open(f"{idp.url}/idp/admin/app?id=courses")
    root.submit("//form[contains(@action, '/app/remove')]")

    assert "2 confirmed" in said
    assert not payroll.is_signed_in(phone)
    assert not any(app.is_signed_in(before) for app in (payroll, chat, courses))
    assert payroll.logout_requests[0].xml.get("Reason").endswith(":admin")
    assert idp.is_signed_in(before)
    assert wiki.is_signed_in(before)
    assert set(alice.signs_out_at(idp).states.values()) == {"confirmed", "notified"}


def test_an_app_that_needs_the_browser_is_reported_and_holds_no_later_sign_in_up(idp, alice):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki)

    said = idp.run("app", "remove", wiki.id)

    assert wiki.is_signed_in(before)
    assert "may still be signed in" in said
    alice.signs_in_to(payroll)
    assert alice.signs_out_at(idp).states[wiki.id] == "unsupported"


@pytest.mark.parametrize("how", ["folder", "watched folder", "prune", "federation", "forget"])
def test_an_app_that_leaves_its_metadata_is_signed_out_too(idp, alice, tmp_path, request, how):
    payroll, other = idp.start_app("payroll", slo=("soap",)), federation.entity("other")
    both = payroll.metadata().partition("?>")[2] or payroll.metadata(), other
    if "folder" in how:
        (file := idp.home.metadata / "payroll.xml").write_text(payroll.metadata())
        idp.run("metadata", "refresh")
        file.unlink()
        command = ["refresh", "--due"] if how == "watched folder" else ["refresh"]
    elif how == "prune":
        (file := tmp_path / "all.xml").write_text(federation.aggregate(*both))
        idp.run("metadata", "load", file)
        file.write_text(federation.aggregate(other))
        command = ["load", file, "--prune"]
    else:
        source = federation.Federation(tmp_path)
        request.addfinalizer(source.server.stop)
        source.publish(*both)
        idp.run("metadata", "load", source.url, "--certificate", source.certificate)
        source.publish(other)
        command = ["forget", source.url] if how == "forget" else ["refresh"]
    before = alice.signs_in_to(payroll)
    if how != "forget":
        idp.run("metadata", *command, "--dry-run")
    assert payroll.is_signed_in(before)

    idp.run("metadata", *command)

    assert payroll.id not in idp.run("app", "list")
    assert not payroll.is_signed_in(before)


def test_a_service_that_is_added_again_gets_no_proxy_ticket_back(idp, alice):
    courses = idp.add_cas_app("courses", "may_proxy=true")
    answer = courses.ask(ticket=courses.ticket(alice), pgtUrl=f"{courses.url}/app/pgt")
    granting, unused = courses.granted[answer["proxyGrantingTicket"]], courses.ticket(alice)

    idp.run("app", "remove", "courses")
    idp.run("app", "add", "cas", "courses", "--service", f"{courses.url}/app")
    idp.run("app", "set", "courses", "may_proxy=true")

    proxied = courses.ask("proxy", pgt=granting, targetService=courses.held_url)
    assert proxied.get("code") == courses.ask(ticket=unused).get("code") == "INVALID_TICKET"


def test_a_refresh_token_is_no_use_with_a_replaced_secret_or_with_none(idp, alice):
    chat = idp.add_client("chat")
    tokens = chat.tokens(alice, scope="openid offline_access")
    replace = ["app", "add", "oidc", "chat", "--redirect-uri", chat.callback, "--replace"]

    idp.run(*replace, "--secret-stdin", stdin="a new secret")

    assert chat.refresh(tokens).status_code == 401
    chat.secret = "a new secret"
    tokens = chat.refresh(tokens).json()
    assert chat.userinfo(tokens).status_code == 200

    idp.run(*replace)

    chat.secret = None
    assert chat.refresh(tokens).status_code == 400
