"""The exports of directories and other identity providers, as they come."""

import base64
import hashlib
import json
import uuid

import pytest

from tests.kit.browser import Browser
from tests.kit.user_lists import TYPED, as_csv, can_sign_in, imports, listed

SHA = "{SHA}" + base64.b64encode(hashlib.sha1(TYPED.encode()).digest()).decode()
GUID = uuid.UUID("0b5f8c1e-9a57-4c2d-8f01-6d3e2a7b9c44")


def b64(value):
    return base64.b64encode(value if isinstance(value, bytes) else value.encode()).decode()


POWERSHELL = """\
#TYPE Selected.Microsoft.ActiveDirectory.Management.ADUser
"Enabled","GivenName","Name","ObjectClass","SamAccountName","Surname","EmailAddress","MemberOf"
"True","Zoë","Zoë Ray","user","zoe","Ray","zoe@example.org","CN=Staff,DC=example,DC=org"
"False","Lou","Lou Left","user","lou","Left","lou@example.org",""
"""
CSVDE = f"""\
DN,objectClass,givenName,sn,objectGUID,userAccountControl,sAMAccountName,mail,memberOf
"OU=People,DC=example,DC=org",organizationalUnit,,,,,,,
"CN=Zoe,DC=example,DC=org",user,X'5a6fc3ab',Ray,X'{GUID.bytes_le.hex()}',66048,zoe,zoe@example.org,\
"CN=Staff,DC=example,DC=org"
"CN=Lou,DC=example,DC=org",user,Lou,Left,,514,lou,,
"CN=PC1,DC=example,DC=org",computer,,,,4096,PC1$,,
"CN=Staff,DC=example,DC=org",group,,,,,Staff,,
"""
LDIFDE = f"""
dn: CN=Zoe,DC=example,DC=org
changetype: add
objectClass: user
givenName:: {b64("Zoë")}
sn: Ray
mail: zoe@example.org
memberOf:{" "}
 CN=Staff,DC=exam
 ple,DC=org
objectGUID:: {b64(GUID.bytes_le)}
objectSid:: AQUAAAAAAAUVAAAAAQAAAAIAAAADAAAAUAQAAA==
userAccountControl: 512
accountExpires: 9223372036854775807
sAMAccountName: zoe

dn: CN=Lou,DC=example,DC=org
changetype: add
objectClass: user
userAccountControl: 512
accountExpires: 132000000000000000
sAMAccountName: lou

dn: CN=PC1,DC=example,DC=org
changetype: add
objectClass: user
objectClass: computer
sAMAccountName: PC1$
"""
ENTRA = """\
userPrincipalName,displayName,surname,mail,givenName,id,userType,state,accountEnabled
zoe@example.org,Zoë Ray,Ray,zoe@example.org,Zoë,1,Member,WA,True
lou@example.org,Lou Left,Left,,Lou,2,Member,,False
"""
MICROSOFT_365 = """\
Block credential,DirSyncEnabled,First name,Last name,Password never expires,User principal name
False,False,Zoë,Ray,True,zoe@example.org
True,,Lou,Left,False,lou@example.org
"""
ENTRA_TEMPLATE = f"""\
version:v1.0,,,,,
Name [displayName] Required,User name [userPrincipalName] Required,\
Initial password [passwordProfile] Required,Block sign in (Yes/No) [accountEnabled] Required,\
First name [givenName],Last name [surname]
 Example: Chris Green,chris@example.org,myPassword1234,No,,
Zoë Ray,zoe@example.org,{TYPED},No,Zoë,Ray
Lou Left,lou@example.org,{TYPED},Yes,Lou,Left
"""
GOOGLE = f"""\
First Name [Required],Last Name [Required],Email Address [Required],Password [Required],\
Password Hash Function [UPLOAD ONLY],Status [READ ONLY],New Status [UPLOAD ONLY]
Zoë,Ray,zoe@example.org,{hashlib.md5(TYPED.encode()).hexdigest()},MD5,Active,
Lou,Left,lou@example.org,****,,Suspended,
"""
OPENLDAP = f"""\
version: 1

# A comment that is
 folded.
dn: dc=example,dc=org
objectClass: domain

dn: uid=zoe,ou=people,dc=example,dc=org
objectClass: inetOrgPerson
uid: zoe
givenName:: {b64("Zoë")}
sn: Ray
jpegPhoto:: /9j/4AAQ
description:< file:///nowhere
sambaNTPassword: {"A1" * 16}
userPassword:: {b64(SHA)[:20]}
 {b64(SHA)[20:]}

dn: uid=lou,ou=people,dc=example,dc=org
objectclass: inetOrgPerson
uid: lou
pwdAccountLockedTime: 000001010000Z

dn: cn=Staff,ou=groups,dc=example,dc=org
objectClass: groupOfNames
member: UID=zoe, ou=People,dc=example,dc=org

search: 2
result: 0 Success
"""
KEY = b64(hashlib.pbkdf2_hmac("sha512", TYPED.encode(), b"salt", 5))
KEYCLOAK_USERS = [
    {
        "id": str(GUID),
        "username": "zoe",
        "enabled": True,
        "firstName": "Zoë",
        "lastName": "Ray",
        "groups": ["/Staff"],
        "realmRoles": ["admin"],
        "attributes": {"groups": ["admins"], "Lastcall administrator": ["true"]},
        "credentials": [
            {"type": "otp", "secretData": '{"value":"abc"}'},
            {
                "type": "password",
                "secretData": json.dumps({"value": KEY, "salt": b64("salt")}),
                "credentialData": '{"hashIterations":5,"algorithm":"pbkdf2-sha512"}',
            },
        ],
    },
    {"username": "lou", "enabled": False},
    {"username": "service-account-wiki", "enabled": True, "serviceAccountClientId": "wiki"},
]
REALM = json.dumps({"realm": "example", "enabled": True, "users": KEYCLOAK_USERS})


@pytest.mark.parametrize(
    ("content", "domain", "has_password", "groups"),
    [
        pytest.param(
            POWERSHELL.replace("\n", "\r\n").encode("utf-16"), "", False, ["Staff"], id="powershell"
        ),
        pytest.param(CSVDE, "", False, ["Staff"], id="csvde"),
        pytest.param(LDIFDE.replace("\n", "\r\n"), "", False, ["Staff"], id="ldifde"),
        pytest.param(ENTRA.encode("utf-8-sig"), "@example.org", False, None, id="entra"),
        pytest.param(MICROSOFT_365, "@example.org", False, None, id="microsoft-365"),
        pytest.param(ENTRA_TEMPLATE, "@example.org", True, None, id="entra-template"),
        pytest.param(GOOGLE, "@example.org", True, None, id="google"),
        pytest.param(OPENLDAP, "", True, ["Staff"], id="openldap"),
        pytest.param(REALM, "", True, ["Staff"], id="keycloak-realm"),
        pytest.param(json.dumps(KEYCLOAK_USERS), "", True, ["Staff"], id="keycloak-users"),
    ],
)
def test_an_export_is_read_as_it_comes(idp, content, domain, has_password, groups):
    output = imports(idp, content)

    users = listed(idp)
    assert list(users) == ["alice", f"lou{domain}", f"zoe{domain}"]
    assert [user["disabled"] for user in users.values()] == [False, True, False]
    assert not any(user["admin"] for user in users.values())
    zoe = users[f"zoe{domain}"]["attributes"]
    assert (zoe["givenName"], zoe["sn"], zoe.get("groups")) == (["Zoë"], ["Ray"], groups)
    assert zoe.get("objectGUID", [str(GUID)]) == [str(GUID)]
    assert not any("password" in name.lower() for name in zoe)
    assert can_sign_in(idp, f"zoe{domain}", TYPED) == has_password
    assert ": the user name\n" in output
    assert ": whether the user is disabled\n" in output
    assert "2 unchanged" in imports(idp, content)


def test_htpasswd_and_shadow_files_are_read(idp):
    imports(idp, f"# Staff\nzoe:{SHA}\n")
    imports(idp, f"daemon:*:19000:0:99999:7:::\nlou:{SHA}:19000:0:99999:7::1:\n")

    assert [name for name, user in listed(idp).items() if user["disabled"]] == ["lou"]
    assert can_sign_in(idp, "zoe", TYPED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (OPENLDAP.replace("0 Success", "4 Size limit exceeded"), "Line 29 says that the search"),
        (OPENLDAP.replace("/9j/", "?"), "Line 13 is not valid LDIF"),
        (LDIFDE.replace("add", "delete"), "Line 3 changes an entry"),
        (LDIFDE.replace("userAccountControl: 512\n", "", 1), "'userAccountControl' is empty"),
        (REALM[:-9], "not valid JSON"),
        (f"[{REALM},{REALM}]", "users of 2 realms"),
        ('{"realm": "example"}', "holds no users"),
        ('[{"username": 7}]', "User 1: It is not a Keycloak user"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_export_that_is_not_whole_is_refused(idp, content, cause):
    assert cause in imports(idp, content, fails=True)
    assert list(listed(idp)) == ["alice"]


FLAGS = {
    "Enabled": ("TRUE", "False"),
    "is_active": ("t", "f"),
    "Account enabled?": ("Y", "disabled"),
    "aktiv": ("WAHR", "FALSCH"),
    "accountNonLocked": ("1", "0"),
    "disabled": ("", "yes"),
    "IsDisabled": ("0", "1"),
    "ACCOUNT_LOCKED": ("no", "locked"),
    "Suspended": ("false", "true"),
    "nsAccountLock": ("", "TRUE"),
    "login_blocked": ("N", "Y"),
    "Account Status": ("ACTIVE", "Deprovisioned"),
    "state": ("active", "blocked"),
    "deleted_at": ("NULL", "2020-01-31 10:00:00"),
    "userAccountControl": ("0x200", "66050"),
    "AccountExpirationDate": ("1/2/2999 12:00:00 AM", "31.01.2020"),
    "sambaAcctFlags": ("[U ]", "[DU ]"),
}


def test_a_flag_disables_in_every_spelling_and_polarity(idp):
    for number, (heading, (open_, shut)) in enumerate(FLAGS.items()):
        imports(idp, as_csv(["username", heading], [f"in{number}", open_], [f"out{number}", shut]))

        users = listed(idp)
        assert [users[f"{kind}{number}"]["disabled"] for kind in ("in", "out")] == [False, True]


def test_an_unreadable_flag_is_not_enabled(idp):
    for heading, value in [
        ("enabled", ""), ("enabled", "NULL"), ("disabled", "maybe"), ("locked", "active"),
        ("status", "1"), ("userAccountControl", "normal"), ("status", "student"),
    ]:  # fmt: skip
        content = as_csv(["username", heading], ["bob", value])
        assert "does not say whether the user is disabled" in imports(idp, content, fails=True)

    imports(idp, content, "--column", "status=attribute")

    assert listed(idp)["bob"]["attributes"] == {"status": ["student"]}


def test_disabling_by_import_is_a_logout(idp, alice):
    alice.signs_in_to(wiki := idp.add_app("wiki", slo=("soap",)))

    assert "Ended 1 session. Apps: 1 confirmed." in imports(idp, "username,enabled\nalice,no\n")

    assert not wiki.is_signed_in(alice)
    assert [each["cause"] for each in idp.json("logouts", "list")] == ["user-disabled"]
    assert "enabled again: alice" in imports(idp, "username,enabled\nalice,yes\n")
    assert not idp.is_signed_in(alice)
    Browser().signs_in_to(wiki)


def test_an_import_does_not_enable_whom_another_column_or_an_administrator_disabled(idp):
    imports(idp, "username,enabled\nalice,no\n")
    assert "stay disabled" in imports(idp, "username,locked\nalice,no\n")
    idp.run("user", "disable", "alice")

    assert "stay disabled" in imports(idp, "username,enabled\nalice,yes\n")
    assert listed(idp)["alice"]["disabled"]


def test_a_cell_may_list_groups_and_a_dn_stays_one(idp):
    first, second = "CN=Ray\\, Zoe; fans,DC=example,DC=org".replace(";", "\\;"), "cn=b,o=Example"
    cells = {
        "staff;admins": ["staff", "admins"],
        "staff, admins": ["staff", "admins"],
        "Sales, Europe | Domain Users": ["Sales, Europe", "Domain Users"],
        '["staff", "admins"]': ["staff", "admins"],
        first: [first],
        f"{first};{second}": [first, second],
        f"{first} {second}": [first, second],
    }
    imports(idp, as_csv(["username", "groups"], *enumerate(cells)))

    found = [user["attributes"].get("groups") for user in listed(idp).values()]
    assert found[:-1] == list(cells.values())


def test_a_type_name_is_no_group_and_takes_none_away(idp):
    idp.run("user", "set", "alice", "--attr", "groups=staff")
    collection = "Microsoft.ActiveDirectory.Management.ADPropertyValueCollection"

    output = imports(idp, f"username,MemberOf\nalice,{collection}\nbob,{collection}\n")

    assert "MemberOf holds a .NET type name, which is no group" in output
    assert [user["attributes"].get("groups") for user in listed(idp).values()] == [["staff"], None]


def test_groups_within_groups_count_and_namesakes_stay_apart(idp):
    entries = [
        "dn: uid=bob,o=x\nobjectClass: posixAccount\nuid: bob\ngidNumber: 7",
        "dn: cn=own,o=x\nobjectClass: posixGroup\ngidNumber: 7",
        "dn: cn=it,o=x\nobjectClass: posixGroup\nmemberUid: bob\nmember: cn=staff,o=x",
        "dn: cn=staff,o=x\nobjectClass: groupOfUniqueNames\nuniqueMember: cn=it,o=x",
        "dn: cn=admins,ou=club,o=x\nobjectClass: groupOfNames\nmember: uid=bob,o=x",
        "dn: cn=admins,o=x\nobjectClass: groupOfNames\nmember: uid=nobody,o=x",
    ]

    imports(idp, "\n\n".join(entries))

    groups = listed(idp)["bob"]["attributes"]["groups"]
    assert sorted(groups) == ["cn=admins,ou=club,o=x", "it", "own", "staff"]


def test_no_other_systems_column_grants_a_role_or_an_identity(idp):
    alice_id = idp.core.users.get("alice").id

    output = imports(
        idp, f"username,id,admin,role,source,mail\nbob,{alice_id},true,admin,ldap,NULL"
    )

    bob = idp.core.users.get("bob")
    assert (bob.admin, bob.source, bob.values("mail")) == (False, "", [])
    assert bob.id != alice_id
    assert "make nobody an administrator: admin, role" in output


def test_the_administrator_can_say_what_columns_mean(idp):
    content = f"Kürzel,Geheim,Weg,Post,Notiz,id\nbob,{TYPED},nein,bob@example.org,private,{GUID}\n"
    words = ["Kürzel=username", "Geheim=password", "Weg=disabled", "Post=mail", "Notiz=ignore"]

    imports(idp, content, *(f"--column={word}" for word in [*words, "id=id"]))

    assert listed(idp)["bob"]["attributes"] == {"mail": ["bob@example.org"]}
    assert idp.core.users.get("bob").id == str(GUID)
    assert can_sign_in(idp, "bob", TYPED)
    assert "no column 'nick'" in imports(idp, ENTRA, "--column", "nick=username", fails=True)


def test_what_an_older_import_misread_is_found_and_mended_by_importing_again(idp):
    idp.add_user("bob", "Enabled=False", "groups=staff;admins", "FirstName=Bob", f"ntHash={SHA}")

    found = idp.run("user", "check-imported", fails=True)

    assert all(cause in found for cause in ("Enabled says", "list of several", "ntHash holds"))
    idp.run("user", "set", "bob", "--attr", "ntHash=")
    imports(idp, "username,Enabled,groups,First Name\nbob,False,staff;admins,Rob\n")
    assert "Nothing was found" in idp.run("user", "check-imported")
    assert listed(idp)["bob"]["attributes"]["FirstName"] == ["Rob"]  # An app may be given this.
