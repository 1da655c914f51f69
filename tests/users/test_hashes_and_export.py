import csv
import io

import argon2
import bcrypt
import pytest

from tests.kit.browser import Browser

TYPED = "Kennwort ﬁ " + "long " * 20  # Its normal form differs, and bcrypt reads only a part.
BCRYPT = bcrypt.hashpw(TYPED.encode()[:72], bcrypt.gensalt(4)).decode().replace("$2b$", "$2y$")
ARGON2 = argon2.PasswordHasher(1, 64, 1, type=argon2.Type.I).hash(TYPED)


def can_sign_in(idp, name, password):
    browser = Browser()
    browser.open(f"{idp.url}/idp/login")
    return "You are signed in" in browser.sign_in(name, password).text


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
