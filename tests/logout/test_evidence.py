"""`confirmed` takes the app's own word, about this very session, from the host that holds it."""

from urllib.parse import urlencode

import pytest

from tests.kit.browser import Browser
from tests.kit.oidc_app import OidcApp
from tests.kit.plain_apps import WsFedApp
from tests.kit.upstream import connect, through_upstream


@pytest.mark.parametrize("by", ["redirect", "soap"])
@pytest.mark.parametrize("channel", ["redirect", "soap"])
def test_a_request_with_no_index_says_nothing_of_another_browser(idp, alice, by, channel):
    wiki = idp.add_app("wiki", "name_id=persistent", slo=(channel,))
    alice.signs_in_to(wiki)
    alice.signs_out_at(idp)
    phone = Browser().signs_in_to(wiki)
    xml = wiki.logout_request(wiki.responses[0], by=by, indexes=[])

    wiki.send_soap(xml) if by == "soap" else wiki.send(alice, xml)

    assert idp.states() == {wiki.id: "confirmed" if channel == "soap" else "pending"}
    phone.copy().open(f"{idp.url}/")
    assert not wiki.is_signed_in(phone)


def test_nor_of_a_logout_that_is_under_way_there(idp, alice):
    wiki = idp.add_app("wiki", "name_id=persistent")
    before = alice.signs_in_to(wiki)
    idp.run("logout", "--user", "alice")

    wiki.send(Browser(), wiki.logout_request(indexes=[]))

    assert idp.states() == {wiki.id: "pending"}
    alice.open(f"{idp.url}/")
    assert not wiki.is_signed_in(before)


def test_a_transient_name_is_as_good_as_an_index(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    wiki.sessions.clear()

    wiki.send_soap(wiki.logout_request(by="soap", indexes=[]))

    assert (idp.states(), wiki.logout_requests) == ({wiki.id: "confirmed"}, [])


def one_entity_on_two_hosts(idp, first_slo, second_slo):
    first, second = (idp.start_app("wiki", slo=slo) for slo in (first_slo, second_slo))
    second.id = first.id
    theirs = second.metadata().replace('index="0"', 'index="2"').replace('index="1"', 'index="3"')
    logout = theirs[theirs.find("<SingleLogoutService") : theirs.find("<AssertionConsumerService")]
    consumers = theirs[theirs.find("<AssertionConsumerService") : theirs.find("</SPSSODescriptor")]
    xml = first.metadata().replace("</SPSSO", f"{consumers}</SPSSO")
    xml = xml.replace("<AssertionConsumerService", f"{logout}<AssertionConsumerService", 1)
    (idp.home.path / "both.xml").write_text(xml)
    idp.run("metadata", "load", idp.home.path / "both.xml")
    return first, second


def signs_in_at(browser, app):
    request = app.authn_request(AssertionConsumerServiceURL=f"{app.url}/acs")
    if app.send(browser, request).asks_for_password:
        browser.sign_in()
    assert app.is_signed_in(browser)
    return browser.copy()


@pytest.mark.parametrize("slo", [("redirect",), ("soap",), ("soap", "redirect")])
def test_each_host_of_an_entity_is_told_of_its_own_sign_in(idp, alice, slo):
    first, second = one_entity_on_two_hosts(idp, slo, ("redirect",))
    signs_in_at(alice, first)
    before = signs_in_at(alice, second)

    assert alice.signs_out_at(idp).states == {first.id: "confirmed"}

    assert not first.is_signed_in(before)
    assert not second.is_signed_in(before)


def test_the_host_that_asks_gets_the_answer(idp, alice):
    first, second = one_entity_on_two_hosts(idp, ("redirect",), ("redirect",))
    signs_in_at(alice, second)

    alice.open(second.logout_url())

    assert (len(first.logout_responses), len(second.logout_responses)) == (0, 1)


@pytest.mark.parametrize("slo", ["redirect", "soap"])
@pytest.mark.parametrize("shared", [False, True])
def test_the_success_of_another_host_counts_only_if_they_share_sessions(idp, alice, slo, shared):
    first, second = one_entity_on_two_hosts(idp, (slo,), ())
    if shared:
        first.sessions, first.needs_cookie = second.sessions, False
        idp.run("app", "set", first.id, "hosts_share_sessions=true")
    else:
        first.answer_status = ("Success",)
    before = signs_in_at(alice, second)

    states = alice.signs_out_at(idp).states

    assert states == {first.id: "confirmed" if shared else "unconfirmed"}
    assert second.is_signed_in(before) != shared


@pytest.mark.parametrize("channel", ["back", "front"])
def test_nor_does_that_of_another_host_of_a_client(idp, alice, channel):
    staging = OidcApp("chat", "127.0.1.99", idp.url)
    chat = idp.add_client("chat", logout=[channel], options=["--redirect-uri", staging.callback])
    idp.apps.append(staging)
    before = alice.signs_in_to(chat, staging)

    assert alice.signs_out_at(idp).states == {"chat": "unconfirmed"}
    assert (chat.is_signed_in(before), staging.is_signed_in(before)) == (False, True)


def test_each_host_of_a_relying_party_gets_its_own_clean_up(idp, alice):
    first, second = (WsFedApp("urn:crm", f"127.0.1.{n}", idp.url) for n in (1, 2))
    idp.apps += [first, second]
    idp.run(
        "app", "add", "wsfed", "urn:crm", *(f"--reply-url={a.url}/app" for a in (first, second))
    )
    alice.signs_in_to(first)
    alice.open(second.sts_url(wreply=f"{second.url}/app"))
    before = alice.copy()
    assert second.is_signed_in(before)

    assert alice.signs_out_at(idp).states == {"urn:crm": "notified"}
    assert not first.is_signed_in(before)
    assert not second.is_signed_in(before)


def test_an_id_token_is_our_word_and_not_the_clients(idp, alice):
    chat = idp.add_client("chat", logout=[])
    before = alice.signs_in_to(chat)

    assert alice.open(chat.logout_url()).url.startswith(f"{chat.url}/bye")

    assert chat.is_signed_in(before)
    assert idp.states() == {"chat": "unsupported"}


def test_nor_does_it_take_the_client_off_the_list_of_a_local_logout(idp, alice):
    chat = idp.add_client("chat", "ask=always", logout=[])
    alice.signs_in_to(chat)
    alice.open(chat.logout_url())
    alice.choose("local")

    assert alice.signs_out_at(idp).states == {"chat": "unsupported"}


@pytest.mark.parametrize("is_over_already", [False, True])
def test_an_unsigned_get_is_not_the_word_of_an_upstream(idp, deploy, alice, is_over_already):
    upstream = deploy(host="127.0.0.2")
    connect(idp, upstream, "oidc", "front")
    wiki = idp.add_app("wiki", slo=("soap",))
    before = through_upstream(alice, wiki)
    (session,) = upstream.core.sessions.all()
    query = urlencode({"iss": upstream.url, "sid": session.participants[0].identifiers["sid"]})
    if is_over_already:
        idp.run("logout", "--all")

    Browser().open(f"{idp.url}/idp/upstream/corp/frontchannel-logout?{query}")

    assert upstream.is_signed_in(before)
    assert idp.states() == {wiki.id: "confirmed", "upstream:corp": "pending"}


@pytest.mark.parametrize("slo", ["redirect", "soap"])
def test_a_host_that_never_had_a_session_cannot_say_that_it_is_gone(idp, alice, slo):
    first, second = one_entity_on_two_hosts(idp, (slo,), ())
    signs_in_at(alice, second)
    first.responses += second.responses
    before = signs_in_at(alice, first)

    assert alice.signs_out_at(idp).states == {first.id: "failed"}
    assert second.is_signed_in(before)


def test_nor_can_an_app_that_had_no_cookie_to_find_it_by(idp, alice):
    wiki = idp.add_app("wiki", "name_id=persistent", slo=("post",))
    wiki.answer_status = ("Requester", "UnknownPrincipal")
    before = alice.signs_in_to(wiki)
    wiki.send(Browser(), wiki.logout_request(indexes=[]))

    alice.open(f"{idp.url}/")

    assert wiki.is_signed_in(before)
    assert idp.states() == {wiki.id: "unconfirmed"}


@pytest.mark.parametrize("first", ["id token", "waits for its answer"])
@pytest.mark.parametrize("by", ["soap", "redirect"])
def test_an_app_that_asks_later_hears_that_the_first_to_ask_is_live(idp, alice, first, by):
    payroll = idp.add_app("payroll", slo=("soap", "redirect"))
    if first == "id token":
        asker = idp.add_client("chat", logout=[])
        before = alice.signs_in_to(asker, payroll)
    else:
        asker = idp.add_app("wiki", waits_for_answer=True)
        before = alice.signs_in_to(asker, payroll)
        payroll.answer_status = ("Responder",)
    alice.open(asker.logout_url())

    xml = payroll.logout_request(by=by)
    payroll.send_soap(xml) if by == "soap" else payroll.send(Browser(), xml)

    assert asker.is_signed_in(before)
    assert payroll.logout_responses[-1].substatus == "PartialLogout"


def test_an_unsigned_request_that_names_nothing_resumes_this_browsers_logout(idp, alice):
    wiki, payroll = idp.add_app("wiki", slo=("soap", "redirect")), idp.add_app("payroll")
    before = alice.signs_in_to(wiki, payroll)
    idp.run("logout", "--user", "alice")

    wiki.send(alice, wiki.logout_request(indexes=[]), key=None)

    assert [(each.status, each.substatus) for each in wiki.logout_responses] == [("Success", None)]
    assert not payroll.is_signed_in(before)
