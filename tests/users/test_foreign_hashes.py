"""What a password column may hold: another system's hash, a placeholder, or a password."""

import base64
import hashlib
import json

import argon2
import bcrypt
import msgspec
import pytest
from passlib import hash as passlib
from werkzeug.security import generate_password_hash

from idp.users import passwords
from tests.kit.browser import PASSWORD
from tests.kit.user_lists import TYPED, as_csv, can_sign_in, imports, listed

SECRET, SALT = TYPED.encode(), b"sixteen  letters"
BCRYPT = bcrypt.hashpw(SECRET, bcrypt.gensalt(4)).decode()
ARGON2 = argon2.PasswordHasher(1, 64, 1).hash(TYPED)
YESCRYPT = "$y$j9T$" + "a" * 22 + "$" + "b" * 43


def b64(data):
    return base64.b64encode(data).decode()


def pbkdf2(digest, rounds, salt=SALT, length=None):
    return hashlib.pbkdf2_hmac(digest, SECRET, salt, rounds, length)


def scrypt(length):
    return b64(hashlib.scrypt(SECRET, salt=SALT, n=16, r=8, p=1, dklen=length))


def keycloak(algorithm, key, rounds=3, **parameters):
    data = {"algorithm": algorithm, "hashIterations": rounds}
    data["additionalParameters"] = {name: [value] for name, value in parameters.items()}
    secret = {"value": b64(key), "salt": b64(SALT), "additionalParameters": {}}
    return json.dumps({"secretData": json.dumps(secret), "credentialData": json.dumps(data)})


# As slappasswd, openssl passwd and htpasswd wrote them.
FROM_TOOLS = [
    "{SSHA}GSbzUfQQNpXoZiuIqBltqjiR00dMTxfP",
    "{SHA}W8r/fyL/UzygmbNAjq2HbA67qac=",
    "{SMD5}X9nIR8PMQ5ebOxgwq9+a3sdQkQU=",
    "{MD5}VO827HEgH9+dFCP9Jvl/aw==",
    "{CRYPT}$6$OTHzunpn$PWrT9dplvcwR8Ldtaf1Dfi.jVoCfFH0T4vWGHU8.iYUt7x/zL6EQAUdG/QScSRwdfCvRQWx"
    "vw1/h0hpMCNJX80",
    "{CRYPT}Xl7nmiAlGHcW.ycaLpq33vAM",
    "{SSHA256}DDneBETJogmM9OnlVfhsOlh2KYsuLkADhERuFjXco3Sfcf792r1LCw==",
    "{SSHA512}oPA8t3OLPTL5Z5cC0oRk+kReHKquyy7Cd/kT3Hy4VSRwQpMoeXOJZgAPafAPdzi7Gn9B4MZlfR8WJG5MB"
    "GRWD1GXPEZmQdY6",
    "{SHA256}Qe9LsLI2YeZjAarDYGaRLawDeCe0rmOnsRZaWqk+1Os=",
    "{SHA512}hHDN078e+F1fCSvOWuWvl85QggSBv0OyQTgH/sN+J4W1M6ZdTH1xaVsUHYHrzUtsTe9ChOYGfwud3DGLGy"
    "MCBQ==",
    "{ARGON2}$argon2i$v=19$m=4096,t=3,p=1$4RmJMuetxq/mg3RGVZfJ6w$rKqTvPPL9tzKiOg6XThCxCkkzKn9zP"
    "KFh52MUeku9t0",
    "$1$K.DOQV0w$qiKxk50WQoo2SfAxu7M1R/",
    "$5$K3x741no2Wf9CFPy$WtA6n3pmkDRNJiTqB2bNeK2haVaLPbCGWlLOerWxHzD",
    "$6$n/m5Z/IlCS9146s/$6dmHrgzMrE.Be1Dt1bN0.yirqPUMHT8Ma24fXHTHaUSntFHhoTHEN6EQjNjnv.pX9LyXZa"
    "u7kasdt7BZUjptB.",
    "$apr1$D/DKkpDa$orxS9uO/YoNbDYGQ9hD3G0",
    "$2y$04$qTQHHfObCLSxJrTP.mUvKOj/JdUFZ136XibNwVtw6I2VCClYzQMya",
    "{SHA}W8r/fyL/UzygmbNAjq2HbA67qac=",
]
FROM_FRAMEWORKS = [
    f"pbkdf2_sha256$9${SALT.decode()}${b64(pbkdf2('sha256', 9))}",
    f"pbkdf2_sha1$9${SALT.decode()}${b64(pbkdf2('sha1', 9))}",
    f"argon2{ARGON2}",
    f"bcrypt${BCRYPT}",
    "bcrypt_sha256$"
    + bcrypt.hashpw(hashlib.sha256(SECRET).hexdigest().encode(), bcrypt.gensalt(4)).decode(),
    f"scrypt$16${SALT.decode()}$8$1${scrypt(64)}",
    f"sha1$salt${hashlib.sha1(b'salt' + SECRET).hexdigest()}",
    f"{{bcrypt}}{BCRYPT}",
    f"{{argon2@SpringSecurity_v5_8}}{ARGON2}",
    f"{{noop}}{TYPED}",
    f"{{pbkdf2}}{(SALT[:8] + pbkdf2('sha1', 185_000, SALT[:8], 32)).hex()}",
    f"{{scrypt}}$40801${b64(SALT)}${scrypt(32)}",
    keycloak("pbkdf2-sha256", pbkdf2("sha256", 3, length=64)),
    keycloak("pbkdf2", pbkdf2("sha1", 3, length=64)),
    keycloak(
        "argon2",
        argon2.low_level.hash_secret_raw(SECRET, SALT, 3, 64, 1, 32, argon2.Type.ID),
        memory="64",
        type="id",
        version="1.3",
        parallelism="1",
    ),
    passlib.ldap_pbkdf2_sha1.using(rounds=9).hash(TYPED),
    passlib.ldap_pbkdf2_sha512.using(rounds=9).hash(TYPED),
    passlib.ldap_des_crypt.hash(TYPED),
    passlib.phpass.using(rounds=7).hash(TYPED),
    generate_password_hash(TYPED, "pbkdf2:sha256:9"),
    generate_password_hash(TYPED, "scrypt:1024:8:1"),
]
UNKNOWN = {
    YESCRYPT: "yescrypt",
    f"{{CRYPT}}{YESCRYPT}": "yescrypt",
    "{SASL}ann@EXAMPLE.ORG": "{SASL}",
    "{WHIRLPOOL}c2VjcmV0": "{WHIRLPOOL}",
    "$sha1$4800$abcdefgh$ijklmnopqrstuvwxyz": "$sha1$",
    "{sha256}" + "a1" * 40: "Spring",
    "$NT$" + "a1" * 16: "NT hash",
    "A1" * 16: "MD5, or an NT hash",
    hashlib.sha256(SECRET).hexdigest(): "SHA-256",
    b64(hashlib.sha1(SECRET).digest()): "base64",
    b64(hashlib.sha384(SECRET).digest()): "base64",
    "*" + "A1" * 20: "MySQL",
    f"b'{BCRYPT}'": "unknown kind",
    '{"hash": "abc"}': "JSON",
    keycloak("md4", SALT): "md4",
}
PLACEHOLDERS = [
    *("NULL", "null", "\\N", "****", "x", "!", "!!", "*", "-", "N/A", "#N/A", "<redacted>"),
    *("[REDACTED]", "(none)", "••••••", "{CRYPT}*", "{crypt}!", "!" + "aB3d" * 10, "*LK*"),
    "System.Security.SecureString",
]


@pytest.fixture
def idp(deploy):
    return deploy(signin_failures_per_address=1000)


def users_with(cells, column="password"):
    return as_csv(["username", column], *([f"user{n}", cell] for n, cell in enumerate(cells)))


@pytest.mark.parametrize(
    ("column", "cells"),
    [("password_hash", FROM_TOOLS), ("password", FROM_FRAMEWORKS)],
    ids=["tools", "frameworks"],
)
def test_the_password_signs_in_and_its_hash_does_not(idp, column, cells):
    imports(idp, users_with(cells, column))

    for number, cell in enumerate(cells):
        assert not can_sign_in(idp, f"user{number}", cell), cell
        assert not can_sign_in(idp, f"user{number}", "another"), cell
        assert can_sign_in(idp, f"user{number}", TYPED), cell

    exported = idp.run("user", "export", "--with-hashes")
    assert exported.count("$argon2id$v=19$m=19456") == len(cells) + 1
    assert f"{len(cells)} unchanged" in imports(idp, users_with(cells, column))


def test_any_other_hash_is_refused_by_name_and_never_shown(idp):
    output = imports(idp, users_with(UNKNOWN), fails=True)

    for line, (cell, name) in zip(output.splitlines(), UNKNOWN.items(), strict=False):
        assert name in line
        assert cell not in output
    assert list(listed(idp)) == ["alice"]

    assert "No password is taken" in imports(idp, users_with(UNKNOWN), "--drop-unknown-hashes")
    assert not any(can_sign_in(idp, f"user{n}", cell) for n, cell in enumerate(UNKNOWN))


def test_a_hash_that_is_cut_short_or_too_costly_is_refused(idp):
    costly = [
        "$6$rounds=999999999$salt$" + "a" * 86,
        f"pbkdf2_sha256$900000000$salt${b64(SALT * 2)}",
        f"scrypt:{2**30}:8:1$salt${SALT.hex()}",
        f"scrypt:1024:8:1000$salt${SALT.hex()}",
        "$P$S" + "a" * 30,
        keycloak("pbkdf2-sha512", SALT * 4, rounds=10**9),
    ]
    short = ["{SSHA}c2hvcnQ=", "$6$salt$abc", "$6$salt", "$apr1$salt$", "pbkdf2_sha256$9$salt$"]

    assert imports(idp, users_with(costly), fails=True).count("too long to check") == len(costly)
    assert imports(idp, users_with(short, "password_hash"), fails=True).count("not a whole") == len(
        short
    )


def test_a_placeholder_is_no_password_and_keeps_the_one_that_a_user_has(idp):
    output = imports(idp, users_with(PLACEHOLDERS))

    assert "A placeholder is no password" in output
    assert idp.run("user", "export", "--with-hashes").count("$argon2") == 1
    assert not can_sign_in(idp, "user0", "NULL")
    assert "1 unchanged" in imports(idp, "username,password\nalice,****\n")


def test_a_locked_hash_disables_its_user_until_they_are_enabled(idp):
    imports(idp, users_with([f"!{BCRYPT}", f"{{CRYPT}}!{BCRYPT}", f"*LK*{BCRYPT}"]))

    assert [user["disabled"] for user in listed(idp).values()] == [False, True, True, True]
    assert not can_sign_in(idp, "user0", TYPED)
    idp.run("user", "enable", "user0")
    assert can_sign_in(idp, "user0", TYPED)


def test_what_may_be_a_hash_or_a_password_takes_the_administrators_word(idp):
    usual = ["!Secret12", "$ecret$1", "Welcome123456", "null and void", "{a}b", "Tr0ub4dor&3"]
    usual += ["CorrectHorseBatteryStaple123"]
    imports(idp, users_with(usual))
    assert all(can_sign_in(idp, f"user{n}", password) for n, password in enumerate(usual))

    des = passlib.des_crypt.using(salt="x7").hash(TYPED)
    assert "looks like a DES crypt hash" in imports(idp, users_with([des]), fails=True)
    imports(idp, users_with([des]), "--column", "password=plain_password")
    assert can_sign_in(idp, "user0", des)
    assert "unknown kind" in imports(idp, users_with(["secret"], "password_hash"), fails=True)


@pytest.mark.parametrize("cell", ["NULL", FROM_TOOLS[0], YESCRYPT], ids=["null", "ssha", "other"])
def test_what_an_older_import_took_for_a_password_no_longer_signs_in(idp, cell):
    alice = idp.core.users.get("alice")
    misread = msgspec.structs.replace(alice, password_hash=passwords.hash_password(cell))
    idp.core.users.replace([(alice, misread)])

    assert not can_sign_in(idp, "alice", cell)
    assert "1 updated" in imports(idp, f"username,password\nalice,{cell}", "--drop-unknown-hashes")
    assert misread.password_hash not in idp.run("user", "export", "--with-hashes")


def test_nobody_can_choose_a_password_that_would_not_sign_in(idp, alice):
    refusal = idp.run("user", "passwd", "alice", "--password-stdin", stdin=BCRYPT, fails=True)
    alice.open(f"{idp.url}/idp/account/password")
    alice.sign_in()

    page = alice.submit(current_password=PASSWORD, new_password="********", repeated="********")

    assert "placeholder or a hash" in refusal
    assert "placeholder or a hash" in page.text
    assert can_sign_in(idp, "alice", PASSWORD)
