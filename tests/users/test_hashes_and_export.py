import csv
import io

import argon2
import bcrypt
import pytest

from tests.kit.browser import PASSWORD, Browser
from tests.kit.totp import enrolled
from tests.kit.user_lists import can_sign_in, imports, listed

TYPED = "Kennwort ﬁ " + "long " * 20  # Its normal form differs, and bcrypt reads only a part.
BCRYPT = bcrypt.hashpw(TYPED.encode()[:72], bcrypt.gensalt(4)).decode().replace("$2b$", "$2y$")
ARGON2 = argon2.PasswordHasher(1, 64, 1, type=argon2.Type.I).hash(TYPED)


@pytest.mark.parametrize("column", ["password", "Password Hash"])
@pytest.mark.parametrize("hashed", [BCRYPT, ARGON2], ids=["bcrypt", "argon2"])
def test_a_hash_is_accepted_and_upgraded_at_the_next_sign_in(idp, tmp_path, column, hashed):
    (file := tmp_path / "users.csv").write_text(f'username,{column}\nbob,"{hashed}"\n')
    idp.run("user", "import", file)

    assert not can_sign_in(idp, "bob", hashed)
    assert can_sign_in(idp, "bob", TYPED)

    assert '"bob","$argon2id$v=19$m=19456' in idp.run("user", "export", "--with-hashes")
    assert "1 unchanged" in idp.run("user", "import", file)
    assert len(idp.sessions()) == 1
    assert can_sign_in(idp, "bob", TYPED)


def test_a_broken_or_ruinous_hash_is_refused_by_its_line(idp, tmp_path):
    hashes = [BCRYPT[:-5], BCRYPT.replace("$04$", "$31$"), ARGON2.replace("m=64", "m=9000000")]
    rows = "".join(f'user{number},"{each}"\n' for number, each in enumerate(hashes))
    (tmp_path / "users.csv").write_text(f"username,password\n{rows}")

    output = idp.run("user", "import", tmp_path / "users.csv", fails=True)

    assert [line.partition(" hash ")[2][:9] for line in output.splitlines()[:3]] == [
        "is not a ", "would tak", "would tak",
    ]  # fmt: skip


def test_an_export_runs_no_formula_and_reads_back_the_same(idp, tmp_path):
    risky = ["=1+1", "+44 20 7946 0000", "@x", "-1;=2", "'=3"]
    idp.add_user("=cmd|x", *(f"note={each}" for each in risky), "@name=Zoë")
    users, file = idp.json("user", "list"), tmp_path / "users.csv"

    idp.run("user", "export", file)

    cells = [cell for row in csv.reader(io.StringIO(file.read_text("utf-8-sig"))) for cell in row]
    assert not any(cell.startswith(tuple("=+-@$")) for cell in cells)
    assert "2 unchanged" in idp.run("user", "import", file)
    assert idp.json("user", "list") == users


@pytest.mark.parametrize(
    ("name", "encoding", "is_plain"),
    [("José Müller", "cp1252", True), ("Peña", "cp1252", False), ("Иван", "cp1251", False),
     ("山田", "cp932", False), ("Łukasz", "cp1250", False)],
)  # fmt: skip
def test_a_code_page_is_read_if_it_is_plain_and_must_be_named_if_not(
    idp, tmp_path, name, encoding, is_plain
):
    (file := tmp_path / "users.csv").write_text(
        f"username;password;cn\nbob;secret;{name}\n", encoding
    )

    if not is_plain:
        assert "--encoding" in idp.run("user", "import", file, fails=True)
    idp.run("user", "import", file, *[] if is_plain else ["--encoding", encoding])

    assert idp.json("user", "list")[1]["attributes"] == {"cn": [name]}


def emptied(idp):
    idp.run("user", "remove", "alice")
    return idp


def test_an_export_moves_each_user_whole_to_a_new_home(idp, deploy, alice):
    attributes = ["id=7", "disabled=yes", "password=hint", "email=b@example.org", "groups=a;b"]
    idp.add_user("bob", *attributes, "sn=NULL", "Lastcall_administrator=true", "objectClass=top")
    idp.add_user("carol", "state=active")
    idp.run("user", "disable", "carol")
    idp.run("user", "promote", "alice")
    phone, new = enrolled(idp, alice), emptied(deploy())
    exported = idp.run("user", "export", "--with-hashes")

    assert "become administrators: alice." in imports(new, exported)

    assert listed(new) == listed(idp)
    assert new.run("user", "export", "--with-hashes") == exported
    assert phone.secret not in exported
    assert not can_sign_in(new, "carol", PASSWORD)
    browser = Browser()
    browser.open(f"{new.url}/idp/login")
    assert "Confirm that it is you" in browser.sign_in().text
    browser.submit(code=phone.next_code())
    assert new.is_signed_in(browser)
    wiki = idp.add_app("wiki", "name_id=persistent")
    Browser().signs_in_to(wiki, username="bob")
    new.load(wiki)
    new.run("app", "set", wiki.id, "name_id=persistent")
    wiki.reads(new.metadata())
    Browser().signs_in_to(wiki, username="bob")
    before, after = wiki.responses
    assert before.name_id == after.name_id


def test_one_id_has_one_record(idp, deploy):
    exported = idp.run("user", "export")
    copied = exported.splitlines()[1].replace('"alice"', '"bob"')

    assert "id of 'bob' is also on line 2" in imports(idp, exported + copied, fails=True)
    assert "has the id of 'alice'" in imports(idp, exported.replace('"alice"', "bob"), fails=True)
    assert "with another id" in imports(deploy(), exported, fails=True)
    assert list(listed(idp)) == ["alice"]


def test_an_old_copy_gives_back_no_role_and_no_factor_that_was_taken_away(idp, alice):
    idp.run("user", "promote", "alice")
    enrolled(idp, alice)
    exported = idp.run("user", "export", "--with-hashes")
    for command in ("demote", "reset-factors"):
        idp.run("user", command, "alice")

    assert "1 unchanged" in imports(idp, exported)

    assert not listed(idp)["alice"]["admin"]
    assert can_sign_in(idp, "alice", PASSWORD)


def test_an_authenticator_that_the_new_home_cannot_decrypt_is_refused(idp, deploy, alice):
    enrolled(idp, alice)
    new = emptied(deploy(files={"config/keys/pairwise.secret": "0" * 64}))

    assert "pairwise.secret" in imports(new, idp.run("user", "export", "--with-hashes"), fails=True)
    assert not listed(new)


def test_an_export_from_before_ids_were_exported_imports_as_it_did(idp):
    attributes = {"FirstName": "Bob", "admin": "true", "groups": "a;b", "id": "7", "status": "new"}
    header = ",".join(f'"{name}"' for name in ["username", "password", *attributes])
    row = ",".join(f'"{cell}"' for cell in ["bob", BCRYPT, *attributes.values()])

    imports(idp, f"\ufeff{header}\r\n{row}\r\n")

    bob = listed(idp)["bob"]
    assert bob["attributes"] == {name: [value] for name, value in attributes.items()}
    assert (bob["admin"], bob["disabled"]) == (False, False)
    assert can_sign_in(idp, "bob", TYPED)
    imports(idp, f'"username","password","enabled"\n"carol","{BCRYPT}","0"\n')  # Spring's table.
    assert listed(idp)["carol"]["disabled"]
