import pytest

from tests.kit.browser import PASSWORD, Browser
from tests.kit.federation import entity, signed
from tests.kit.saml_wire import key
from tests.kit.totp import enrolled

NEW = "a brand new password"


def sign_out(idp, browser, device, app=None):
    """Press a button on the account page. Device 1 is the browser itself."""
    browser.open(f"{idp.url}/idp/account")
    which = f"[input[@value='{app.id}']]" if app else "[not(input[@name='app'])]"
    return browser.submit(f"//section[{device}]//form{which}")


@pytest.mark.parametrize("button", ["device", "everywhere else"])
def test_one_browser_signs_out_another(idp, alice, button):
    apps = [idp.add_app("wiki", slo=("soap",)), idp.add_client("chat"), idp.add_cas_app("courses")]
    payroll, phone = idp.add_app("payroll"), Browser()
    phone.headers["User-Agent"] = "Mozilla/5.0 (Android 15) Gecko Firefox/150"
    before = phone.signs_in_to(*apps, payroll)
    alice.signs_in_to(*apps)
    assert "Firefox, Android" in alice.open(f"{idp.url}/idp/account").text

    page = (
        sign_out(idp, alice, 2)
        if button == "device"
        else alice.submit("//form[input[@value='others']]")
    )

    assert not any(each.is_signed_in(before) for each in (*apps, idp))
    assert all(each.is_signed_in(alice) for each in (*apps, idp))
    assert page.states[payroll.id] == "pending"
    assert "when that device next comes here" in page.text
    phone.open(f"{idp.url}/")
    assert not payroll.is_signed_in(before)


def test_one_app_is_signed_out_and_the_session_goes_on(idp, alice):
    (wiki, payroll), chat = idp.add_apps("wiki", "payroll"), idp.add_client("chat")
    before = alice.signs_in_to(wiki, payroll, chat)

    for app in (wiki, chat):
        page = sign_out(idp, alice, 1, app)

    assert [each.is_signed_in(before) for each in (wiki, chat, payroll, idp)] == [
        False,
        False,
        True,
        True,
    ]
    assert page.all("//section//li/bdi/text()") == ["Payroll"]
    again = alice.signs_in_to(chat)
    assert [chat.userinfo(tokens).status_code for tokens in chat.sign_ins] == [401, 200]
    assert set(alice.signs_out_at(idp).states.values()) == {"confirmed"}
    assert len(wiki.logout_requests) == 1
    assert not chat.is_signed_in(again)


@pytest.mark.parametrize("then", ["", "idp/logout"])
def test_an_app_that_needs_the_other_browser_is_not_forgotten(idp, alice, then):
    wiki, phone = idp.add_app("wiki"), Browser()
    before = phone.signs_in_to(wiki)
    alice.signs_in_to(wiki)

    assert sign_out(idp, alice, 2, wiki).states == {wiki.id: "pending"}
    if phone.open(f"{idp.url}/{then}").asks_to_confirm:
        phone.choose("all")

    assert not wiki.is_signed_in(before)
    assert wiki.is_signed_in(alice)


def test_nobody_reaches_another_users_sessions(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    idp.add_user("bob")
    gone, bob = (Browser().signs_in_to(wiki, username="bob") for _ in range(2))
    ids = [session["id"] for session in idp.sessions()]
    gone.signs_out_at(idp)
    alice.signs_in_to(wiki)

    assert alice.open(f"{idp.url}/idp/account?ended={ids[0]}").states == {}
    alice.submit(session=ids[1])
    assert wiki.is_signed_in(bob)
    assert (
        bob.open(f"{idp.url}/idp/account/sign-out", {"session": ids[1], "app": wiki.id}).status
        == 403
    )


def test_a_password_is_changed_after_a_fresh_sign_in_and_other_devices_end(idp, alice):
    wiki = idp.add_app("wiki", slo=("soap",))
    phone = Browser().signs_in_to(wiki)
    alice.signs_in_to(wiki)
    idp.clock.advance(601)
    assert alice.open(f"{idp.url}/idp/account/password").asks_for_password
    alice.sign_in()
    good = {"current_password": PASSWORD, "new_password": NEW, "repeated": NEW}

    assert "is wrong" in alice.submit(**good | {"current_password": "guess"}).text
    assert "differ" in alice.submit(**good | {"repeated": "other"}).text
    assert "at least 8" in alice.submit(**good | {"new_password": "short"}).text
    assert "has been changed" in alice.submit(**good).text

    assert (wiki.is_signed_in(phone), wiki.is_signed_in(alice)) == (False, True)
    phone.open(wiki.protected_url)
    assert "is wrong" in phone.sign_in().text
    phone.sign_in(password=NEW)
    assert wiki.is_signed_in(phone)


def test_factors_are_managed_only_after_a_fresh_sign_in(idp, alice):
    phone, remove = enrolled(idp, alice), "//form[input[@value='totp']]"
    alice.carry_on()
    fresh = alice.submit("//form[contains(@action, 'recovery')]").all("//code/text()")
    alice.carry_on()
    idp.clock.advance(601)

    assert alice.submit(remove).asks_for_password
    alice.sign_in()
    assert "is wrong" in alice.submit(code=phone.recovery_codes[0]).text
    assert "left: 9" in alice.submit(code=fresh[0]).text
    assert "Recovery codes" not in alice.submit(remove).text
    Browser().signs_in_to(idp.add_app("wiki"))


@pytest.mark.parametrize("how", ["removed", "replaced"])
def test_dropping_a_factor_ends_all_that_its_finder_holds(idp, alice, how):
    chat, finder = idp.add_client("chat"), Browser()
    phone = enrolled(idp, alice)
    alice.carry_on()
    finder.open(chat.protected_url)
    finder.sign_in()
    finder.submit(code=phone.next_code())
    tokens = chat.tokens(finder, scope="openid offline_access")
    assert chat.is_signed_in(finder)

    if how == "removed":
        assert alice.submit("//form[input[@value='totp']]").states == {"chat": "confirmed"}
    else:
        idp.clock.advance(30)
        enrolled(idp, alice)

    assert not chat.is_signed_in(finder)
    assert not idp.is_signed_in(finder)
    assert chat.refresh(tokens).status_code == 400
    assert idp.is_signed_in(alice)


def test_it_links_to_the_sites_own_apps_that_can_be_entered_from_here(idp, alice, tmp_path):
    wiki = idp.add_app("wiki")
    idp.add_app("payroll", "allow_idp_initiated=false")
    (tmp_path / "far.xml").write_text(signed(entity("far"), key("federation")))
    (tmp_path / "far.pem").write_bytes(key("federation").certificate_pem)
    idp.run("metadata", "load", tmp_path / "far.xml", "--certificate", tmp_path / "far.pem")
    alice.open(f"{idp.url}/idp/account")

    (link,) = alice.sign_in().all("//*[@data-links]//@href")

    alice.open(idp.url + link)
    assert wiki.is_signed_in(alice)
