"""The page that asks before signing out."""

import pytest

from tests.kit.browser import Browser


@pytest.fixture
def apps(idp, alice):
    apps = [idp.add_app("wiki", display_name="Team Wiki"), idp.add_app("payroll", slo=("soap",))]
    alice.signs_in_to(*apps)
    return apps


@pytest.mark.parametrize("path", ["/idp/logout", "/idp/Authn/oxAuth/logout"])
def test_it_lists_the_apps_and_ends_them_only_when_told(idp, alice, apps, path):
    before = alice.copy()

    page = alice.open(f"{idp.url}{path}?choice=all")

    assert page.all("//li//text()") == ["Team Wiki", "Payroll"]
    assert all(app.is_signed_in(before) for app in apps)
    assert alice.choose("all").states == {app.id: "confirmed" for app in apps}
    assert not any(app.is_signed_in(before) for app in apps)
    assert not idp.is_signed_in(before)


def test_cancel_and_a_forged_form_change_nothing(idp, alice, apps):
    assert alice.open(f"{idp.url}/idp/logout", {"choice": "all"}).status == 403
    assert alice.open(f"{idp.url}/idp/logout", {"choice": "all"}, cross_site=True).status == 403
    alice.open(f"{idp.url}/idp/logout")
    alice.choose("cancel")

    assert idp.is_signed_in(alice)
    assert all(app.is_signed_in(alice) for app in apps)


def test_after_only_this_service_a_request_from_an_app_still_reaches_the_others(idp, alice, apps):
    wiki, payroll = apps
    before = alice.copy()
    alice.open(f"{idp.url}/idp/logout")

    assert "Team Wiki" in alice.choose("local").text
    assert not idp.is_signed_in(before)
    assert payroll.is_signed_in(before)

    alice.open(wiki.logout_url())

    assert not payroll.is_signed_in(before)


def test_two_tabs_lead_to_one_logout(idp, alice, apps):
    alice.open(f"{idp.url}/idp/logout")
    other_tab = alice.copy()
    other_tab.page = alice.page

    assert alice.choose("all").states == other_tab.choose("all").states
    assert len(idp.json("logouts", "list")) == 1
    assert [len(app.logout_requests) for app in apps] == [1, 1]


def test_the_status_page_reopens_in_that_browser_alone(idp, alice, apps):
    alice.open(f"{idp.url}/idp/logout")
    status = alice.choose("all")
    idp.clock.advance(3600)

    assert alice.open(f"{idp.url}/idp/logout").states == status.states
    for path in ("", "/next", "/continue"):
        assert Browser().open(status.url + path).status == 404


@pytest.mark.parametrize(
    ("choice", "verdict", "payroll_stays"),
    [
        ("all", ("Success", None), False),
        ("local", ("Success", "PartialLogout"), True),
        ("cancel", ("Responder", "RequestDenied"), True),
    ],
)
def test_an_app_that_is_set_to_ask_is_told_what_the_user_chose(
    idp, alice, apps, choice, verdict, payroll_stays
):
    wiki, payroll = apps
    idp.run("app", "set", wiki.id, "ask=always")
    before = alice.copy()

    alice.open(wiki.logout_url())
    if alice.choose(choice).all("//*[@data-continue]"):
        alice.carry_on()

    assert [(each.status, each.substatus) for each in wiki.logout_responses] == [verdict]
    assert payroll.is_signed_in(before) == payroll_stays
    assert idp.is_signed_in(before) == (choice == "cancel")


def test_an_app_may_differ_from_the_server_on_when_to_ask(deploy, alice):
    idp = deploy(logout_ask="always")
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", "ask=never")
    before = alice.signs_in_to(wiki, payroll)

    assert wiki.send(alice, wiki.logout_request()).asks_to_confirm
    payroll.send(alice, payroll.logout_request(), key=None)

    assert not wiki.is_signed_in(before)


def test_never_asking_still_takes_more_than_a_get(deploy, alice):
    idp = deploy(logout_ask="never")
    wiki = idp.add_app("wiki")
    before = alice.signs_in_to(wiki)

    assert not alice.open(f"{idp.url}/idp/logout", follow=False).asks_to_confirm
    assert idp.is_signed_in(before)
    alice.carry_on()

    assert not wiki.is_signed_in(before)
