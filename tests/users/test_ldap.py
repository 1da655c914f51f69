import socket
from concurrent.futures import ThreadPoolExecutor

import ldap3
import pytest

from idp.admin import Admin
from idp.admin.users import UserChange
from tests.kit.browser import PASSWORD, Browser, attempt
from tests.kit.servers import wait_until
from tests.kit.slapd import BASE, dn
from tests.kit.upstream import connect

WRONG, LATER = "password is wrong", "Try again later"


@pytest.mark.parametrize(
    ("changes", "groups"),
    [
        ({}, ["chess", "staff"]),
        ({"group_filter": "(member={dn})"}, ["chess", "staff"]),
        ({"groups": f'["employees: CN=Staff, {BASE}"]'}, ["employees"]),
    ],
)
def test_a_user_signs_in_with_attributes_and_groups(deploy, alice, slapd, changes, groups):
    idp = deploy(**slapd.settings(attributes="mail=address,sn=family", **changes))
    wiki = idp.add_app("wiki", "release=address,family,groups,uid=name")

    alice.signs_in_to(wiki, username=" BOB ")

    assert wiki.responses[0].attributes == {
        "address": ["bob@example.edu"], "family": ["Bob"], "groups": groups, "name": ["bob"],
    }  # fmt: skip
    assert "It answers" in idp.run("doctor")


def test_only_the_right_password_of_the_one_named_user_will_do(deploy, slapd):
    idp = deploy(**slapd.settings(user_filter="(|(uid={name})(mail={name}))"))
    slapd.add_person("alice")
    slapd.manager.modify(dn("alice"), {"userPassword": [(ldap3.MODIFY_REPLACE, ["theirs"])]})

    for name, password in [
        ("bob", ""), ("bob", "wrong"), ("bob", "\0"), ("nobody", PASSWORD), ("b*", PASSWORD),
        ("bob)(uid=*", PASSWORD), ("\\62ob", PASSWORD), ("", ""),
        ("alice", "theirs"), ("alice@example.edu", "theirs"),  # A local user has that name.
    ]:  # fmt: skip
        assert WRONG in attempt(idp, name, password), name
    assert "as bob" in attempt(idp, "bob@example.edu")
    assert "as alice" in attempt(idp, "alice")
    idp.run("user", "disable", "bob")
    assert WRONG in attempt(idp, "bob")


@pytest.mark.parametrize("kind", ["url", "tls_url"])
def test_tls_is_verified(deploy, slapd, kind):
    url = getattr(slapd, kind)
    by_another_name = url.replace("127.0.0.1", "localhost")

    assert "as bob" in attempt(deploy(**slapd.settings(urls=url)), "bob")
    assert LATER in attempt(deploy(**slapd.settings(urls=url, ca_file="")), "bob")
    assert LATER in attempt(deploy(**slapd.settings(urls=by_another_name)), "bob")


def test_an_outage_is_no_wrong_password_no_removal_and_no_bar_to_logout(deploy, alice, slapd):
    idp = deploy(**slapd.settings())
    wiki, payroll = idp.add_apps("wiki", "payroll")
    before = alice.signs_in_to(wiki, payroll, username="bob")
    slapd.stop()

    assert all(LATER in attempt(idp, "bob") for _ in range(7))
    assert "No directory server" in idp.run("user", "check-directory", fails=True)
    assert idp.is_signed_in(before)
    alice.open(wiki.logout_url())
    assert not payroll.is_signed_in(before)

    slapd.start()
    assert "as bob" in attempt(idp, "bob")


def test_a_server_that_hangs_is_passed_over_and_cannot_take_every_thread(deploy, alice, slapd):
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor(3) as pool:
        urls = f"ldap://127.0.0.1:{silent.getsockname()[1]},{slapd.url}"
        idp = deploy(server_threads=4, **slapd.settings(urls=urls, timeout_seconds=3))
        waiting = [pool.submit(attempt, idp, "bob") for _ in range(3)]
        held = [silent.accept()[0] for _ in waiting]

        assert LATER in attempt(idp, "carol")
        assert all("as bob" in each.result() for each in waiting)

        assert "as carol" in attempt(idp, "carol")
        silent.setblocking(False)
        with pytest.raises(BlockingIOError):
            silent.accept()
        for connection in held:
            connection.close()


def test_the_server_signs_out_whoever_is_removed_or_disabled(deploy, slapd):
    slapd.add_person("dave")
    idp = deploy(served=True, **slapd.settings(check_seconds=1))
    wiki = idp.add_app("wiki", slo=("soap",))
    bob, carol, dave = (Browser().signs_in_to(wiki, username=n) for n in ("bob", "carol", "dave"))

    slapd.manager.delete(dn("bob"))
    slapd.manager.modify(dn("carol"), {"userAccountControl": [(ldap3.MODIFY_ADD, ["514"])]})

    wait_until(lambda: not wiki.is_signed_in(bob) and not wiki.is_signed_in(carol), 60)
    assert wiki.is_signed_in(dave)
    assert {each["user"]: each["cause"] for each in idp.json("logouts", "list")} == {
        "bob": "user-removed", "carol": "user-disabled",
    }  # fmt: skip
    assert WRONG in attempt(idp, "carol")


@pytest.mark.parametrize(
    "fault",
    [{"BIND_DN": f"cn=blind,{BASE}"}, {"BIND_PASSWORD": "old"}, {"BASE_DN": f"ou=gone,{BASE}"}],
)
def test_a_lookup_that_fails_quietly_is_no_removal(deploy, alice, slapd, fault):
    idp = deploy(**slapd.settings())
    alice.signs_in_to(idp.add_app("wiki"), username="bob")
    idp.environment |= {f"IDP_LDAP_{name}": value for name, value in fault.items()}

    idp.run("user", "check-directory", fails=True)

    assert idp.is_signed_in(alice)


def test_a_referral_is_not_followed(deploy, slapd):
    with socket.create_server(("127.0.0.1", 0)) as elsewhere:
        ref = f"ldap://127.0.0.1:{elsewhere.getsockname()[1]}/ou=far,{BASE}"
        slapd.manager.add(f"ou=far,{BASE}", ["referral", "extensibleObject"], {"ref": ref})

        assert "as bob" in attempt(deploy(**slapd.settings()), "bob")
        assert LATER in attempt(deploy(**slapd.settings(base_dn=f"ou=far,{BASE}")), "bob")

        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):
            elsewhere.accept()


def test_an_identifier_follows_the_person_and_not_the_name(deploy, slapd):
    idp = deploy(**slapd.settings())
    wiki = idp.add_app("wiki", "name_id=persistent")
    Browser().signs_in_to(wiki, username="bob")
    slapd.manager.modify_dn(dn("bob"), "uid=robert")
    slapd.add_person("bob")

    Browser().signs_in_to(wiki, username="robert")
    Browser().signs_in_to(wiki, username="bob")

    first, renamed, newcomer = (each.name_id for each in wiki.responses)
    assert first == renamed != newcomer


def test_a_new_name_does_not_undo_being_disabled(deploy, slapd):
    idp = deploy(**slapd.settings())
    assert "as carol" in attempt(idp, "carol")
    idp.run("user", "disable", "carol")

    slapd.manager.modify_dn(dn("carol"), "uid=caroline")

    assert WRONG in attempt(idp, "caroline")


def test_a_leaver_cannot_come_back_through_a_linked_upstream_identity(deploy, alice, slapd):
    idp, upstream = deploy(**slapd.settings()), deploy(host="127.0.0.2")
    connect(idp, upstream, "saml")
    assert "as bob" in attempt(idp, "bob")
    idp.run("upstream", "link", "corp", "alice", "bob")
    slapd.manager.delete(dn("bob"))

    alice.open(f"{idp.url}/idp/upstream/corp/start")

    assert "disabled" in alice.sign_in().text


@pytest.mark.parametrize(
    ("change", "is_barred"),
    [
        ({"shadowExpire": 10}, True),
        ({"shadowExpire": -1}, False),
        ({"shadowExpire": 90_000}, False),
        ({"pwdEndTime": "20010101000000Z"}, True),
        ({"pwdEndTime": "29990101000000+0130"}, False),
        ({"pwdAccountLockedTime": "000001010000Z"}, True),
    ],
)
def test_an_account_that_has_run_out_is_signed_out(deploy, alice, slapd, change, is_barred):
    idp = deploy(**slapd.settings())
    before = alice.signs_in_to(idp.add_app("wiki"), username="bob")

    slapd.change(dn("bob"), **change)
    idp.run("user", "check-directory")

    assert idp.is_signed_in(before) != is_barred


@pytest.mark.parametrize(
    ("entry", "attribute", "changes"),
    [
        (dn("bob"), "userAccountControl", {}),
        (dn("bob"), "pwdChangedTime", {}),
        (dn("bob"), "memberOf", {}),
        (f"cn=staff,{BASE}", "member", {"group_filter": "(member={dn})"}),
    ],
)
def test_what_is_hidden_is_not_taken_to_be_absent(deploy, alice, slapd, entry, attribute, changes):
    slapd.manager.delete(f"cn=chess,{BASE}")
    idp = deploy(mfa_groups="admins", **slapd.settings(**changes))
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki, username="bob")

    slapd.change(entry, description=attribute)
    idp.run("user", "check-directory")

    wait_until(lambda: not wiki.is_signed_in(before))
    assert LATER in attempt(idp, "bob")
    assert f"cannot read {attribute} for" in idp.run("doctor", fails=True)
    lenient = deploy(mfa_groups="admins", **slapd.settings(ignore_unreadable=attribute, **changes))
    assert "as bob" in attempt(lenient, "bob")


def test_hidden_groups_shut_nobody_out_where_no_rule_needs_them(deploy, slapd):
    idp = deploy(**slapd.settings())
    slapd.change(dn("bob"), description="memberOf")

    assert "as bob" in attempt(idp, "bob")
    assert "cannot read memberOf" in idp.run("doctor", fails=True)


def test_one_entry_with_no_id_does_not_hold_up_the_check_and_all_are_an_outage(deploy, slapd):
    idp = deploy(**slapd.settings())
    bob, carol = Browser(), Browser()
    attempt(idp, "bob", browser=bob), attempt(idp, "carol", browser=carol)

    slapd.change(dn("bob"), description="entryUUID")
    assert "Signed out: bob." in idp.run("user", "check-directory")
    slapd.change(dn("carol"), description="entryUUID")
    assert "entryUUID" in idp.run("user", "check-directory", fails=True)

    assert (idp.is_signed_in(bob), idp.is_signed_in(carol)) == (False, True)


def test_more_groups_than_the_server_will_list_do_not_hold_up_the_check(deploy, slapd):
    idp = deploy(mfa_groups="admins", **slapd.settings(group_filter="(member={dn})"))
    attempt(idp, "bob")
    attempt(idp, "carol")
    for number in range(500):
        slapd.manager.add(f"cn=club{number},{BASE}", "groupOfNames", {"member": dn("bob")})
    slapd.manager.delete(dn("carol"))

    assert "Signed out: bob, carol." in idp.run("user", "check-directory")


def test_a_new_password_in_the_directory_is_a_logout(deploy, alice, slapd):
    idp = deploy(**slapd.settings())
    slapd.set_policy()
    wiki = idp.add_app("wiki", slo=("soap",))
    before = alice.signs_in_to(wiki, username="bob")

    slapd.change(dn("bob"), userPassword="another password")
    idp.run("user", "check-directory")

    wait_until(lambda: not wiki.is_signed_in(before))
    assert idp.causes() == ["password-changed"]


def test_an_expired_password_is_called_so_only_when_it_is_right(deploy, slapd):
    slapd.set_policy(pwdMaxAge=1)
    slapd.add_person("dave")
    idp = deploy(**slapd.settings())

    wait_until(lambda: "password has expired" in attempt(idp, "dave"))
    assert WRONG in attempt(idp, "dave", "guess")


def test_strangers_stay_below_the_password_policys_threshold(deploy, slapd):
    slapd.set_policy(pwdLockout="TRUE", pwdMaxFailure=3)
    idp = deploy(server_proxies=1, **slapd.settings(user_filter="(|(uid={name})(mail={name}))"))

    pages = [
        attempt(idp, name, "guess", f"198.51.100.{number}")
        for number, name in enumerate(["bob", "bob@example.edu"] * 2)
    ]

    assert [WRONG in page for page in pages] == [True, True, False, False]
    assert ldap3.Connection(slapd.tls_url, dn("bob"), PASSWORD).bind()


def test_a_group_with_a_comma_in_its_name_counts(deploy, slapd):
    slapd.add_person("dave", "Sales\\, North")

    idp = deploy(mfa_groups='["sales, north"]', **slapd.settings())

    assert "Set up a second factor" in attempt(idp, "dave")


@pytest.mark.parametrize(
    ("release", "changes", "matters"),
    [
        ("groups", {}, True),
        ("uid", {"groups": f'["players: cn=chess,{BASE}"]'}, True),
        ("uid", {}, False),
    ],
)
def test_a_lost_group_is_a_logout_where_it_matters(deploy, alice, slapd, release, changes, matters):
    idp = deploy(logout_wait_seconds=10, **slapd.settings(**changes))
    wiki = idp.add_app("wiki", f"release={release}", slo=("soap",))
    before = alice.signs_in_to(wiki, username="bob")

    slapd.manager.delete(f"cn=chess,{BASE}")
    idp.run("user", "check-directory")

    assert wiki.is_signed_in(before) != matters


def test_a_group_that_is_taken_from_a_local_user_is_a_logout_too(idp, alice):
    idp.add_user("dave", "groups=staff", "groups=chess")
    wiki = idp.add_app("wiki", "release=groups", slo=("soap",))
    before = alice.signs_in_to(wiki, username="dave")

    Admin(idp.core, "root").users.update("dave", UserChange(attributes={"groups": ["staff"]}))

    assert not wiki.is_signed_in(before)
    assert idp.causes() == ["group-lost"]


def test_a_leaver_gets_no_api_token(deploy, slapd):
    idp = deploy(**slapd.settings())
    attempt(idp, "bob")
    idp.run("user", "promote", "bob")
    slapd.manager.delete(dn("bob"))
    idp.run("user", "check-directory")

    assert "not an active" in idp.run("token", "create", "old", "--user", "bob", fails=True)


@pytest.mark.parametrize("attribute", ["shadowExpire", "pwdChangedTime"])
def test_a_hidden_date_shuts_nobody_out_of_an_older_home(deploy, alice, slapd, attribute):
    idp = deploy(**slapd.settings())
    classes = ["inetOrgPerson", "extensibleObject", "shadowAccount"]
    slapd.change(dn("bob"), objectClass=classes)
    attempt(idp, "bob", browser=alice)
    slapd.change(dn("bob"), description=attribute)
    assert LATER in attempt(idp, "bob")
    idp.stop()
    idp.home.settings_file.write_text(f'base_url = "{idp.url}"\n')
    idp.start()

    idp.run("user", "check-directory")

    assert idp.is_signed_in(alice)
    assert "as bob" in attempt(idp, "bob")
    assert "ldap.require_readable_dates = true" in idp.run("doctor")
