"""The limits of docs/reference/limits.md that a file can pass, in a command under a cap."""

import json
import zipfile

import pytest

from tests.kit.federation import aggregate, entity
from tests.kit.saml_messages import element
from tests.kit.saml_wire import BINDINGS, NS, key
from tests.limits.capped import COMMAND_MEMORY, MB, run_capped

pytestmark = pytest.mark.xdist_group("limits")


def refusal(idp, *arguments, **cap):
    code, said = run_capped(idp, *arguments, **cap)
    assert code == 1, said
    assert "Traceback" not in said
    return said


def test_the_cap_bites(capped):
    assert run_capped(capped, "user", "list")[0] == 0
    assert run_capped(capped, "user", "list", memory=COMMAND_MEMORY // 20)[0] != 0


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("metadata load", 256 * MB),
        ("user import", 64 * MB),
        ("app add oidc a --redirect-uri https://a.example.edu --jwks", 64 * 1024),
        ("metadata load --certificate", 64 * 1024),
    ],
)
def test_a_large_file_is_refused(capped, tmp_path, command, limit):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(limit + 1)

    said = refusal(capped, *command.split(), tmp_path / "large")

    assert f"larger than the limit of {limit // 1024:,} kB" in said


def test_an_entity_with_too_much_is_refused(capped, tmp_path):
    data = element("X509Data", element("X509Certificate", key("app").base64))
    keys = [
        element("KeyDescriptor", element("KeyInfo", data, xmlns=NS["ds"])).replace(
            key("app").base64, key("app").base64[:-8] + f"{number:04}" + key("app").base64[-4:]
        )
        for number in range(21)
    ]
    logout = element("SingleLogoutService", Binding=BINDINGS["post"], Location="https://a.example")
    members = [
        entity(name).replace("</Extensions>", f"</Extensions>{more}")
        for name, more in [("keys", "".join(keys)), ("endpoints", logout * 1001)]
    ]
    (tmp_path / "all.xml").write_text(aggregate(*members, entity("a" * 1024)))

    said = refusal(capped, "metadata", "load", tmp_path / "all.xml")

    for cause in ("more than 20 certificates", "more than 1000 of", "too long"):
        assert cause in said


def test_a_user_with_too_much_is_refused(capped, tmp_path):
    argon2 = f'"$argon2id$v=19$m={256 * 1024 + 1},t=1,p=1${"a" * 22}${"a" * 43}"'
    rows = {
        f"{'a' * 257},secret": "cannot be a user name",
        f"b,{'a' * 1025}": "1 to 1024 characters",
        f"c,secret,{'a' * 4097}": "longer than 4096 characters",
        f"d,secret{',a' * 1001}": "at most 1000 attribute values",
        f"e,$2b$15${'a' * 53}": "too long to check",
        f"f,{argon2}": "too long to check",
    }
    (tmp_path / "users.csv").write_text("\n".join(["username,password" + ",groups" * 1001, *rows]))

    said = refusal(capped, "user", "import", tmp_path / "users.csv").splitlines()

    for number, cause in enumerate(rows.values(), 2):
        assert any(f"Line {number}:" in line and cause in line for line in said), said


def test_a_backup_that_would_unpack_to_too_much_is_refused(capped, tmp_path):
    with zipfile.ZipFile(tmp_path / "backup.zip", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": 1}))
        archive.writestr("store.jsonl", "")
        archive.getinfo("store.jsonl").file_size = 65 * 1024 * MB

    assert "64 GB" in refusal(capped, "restore", tmp_path / "backup.zip", "--force")


def test_a_large_settings_file_is_refused(capped, tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "idp.toml").write_text("#" * (MB + 1))

    assert "limit of 1,024 kB" in refusal(capped, "--home", tmp_path, "user", "list")
