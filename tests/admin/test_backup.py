import shutil
import zipfile

import pytest

from tests.kit.browser import Browser
from tests.kit.servers import wait_until


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "lastcall.zip"


def lose_everything(idp):
    if not idp.core.embedded:
        idp.core.store.redis.flushall()
    idp.stop()
    shutil.rmtree(idp.home.path)


@pytest.mark.parametrize("store", ["embedded", "redis", "cluster"])
def test_a_backup_fills_an_empty_home_and_brings_back_no_session(deploy, backup, store, stores):
    settings = {} if store == "embedded" else {"redis_url": getattr(stores, store)()}
    idp = deploy(files={"templates/home.html": "Ours: {{ user.name }}"}, **settings)
    wiki = idp.add_app("wiki", "name_id=persistent", slo=("artifact",))
    payroll, courses = idp.add_app("payroll", slo=("soap",)), idp.add_cas_app("courses")
    owed = Browser().signs_in_to(payroll)
    payroll.soap_fault = "error"
    idp.run("logout", "--user", "alice")
    before = Browser().signs_in_to(wiki)
    listed = [idp.json(noun, "list") for noun in ("user", "app", "keys")]

    idp.run("backup", backup)
    before.copy().open(wiki.logout_url())
    lose_everything(idp)
    idp.run("restore", backup)
    payroll.soap_fault = None
    idp.start()

    assert [idp.json(noun, "list") for noun in ("user", "app", "keys")] == listed
    assert idp.sessions() == []
    assert before.copy().open(courses.protected_url).asks_for_password
    wait_until(lambda: not payroll.is_signed_in(owed))
    assert len(idp.json("logouts", "list", "--user", "alice")) == 1
    alice = Browser().signs_in_to(wiki, courses)
    assert wiki.responses[-1].name_id == wiki.responses[0].name_id
    assert alice.open(f"{idp.url}/").text == "Ours: alice"
    alice.open(wiki.logout_url("artifact"))
    assert idp.sessions() == []
    for private in (backup, idp.home.keys, idp.home.keys / "signing.key"):
        assert private.stat().st_mode & 0o077 == 0


def test_restore_overwrites_only_when_told_to_and_revives_no_token(idp, alice, backup):
    chat = idp.add_client("chat")
    tokens = chat.tokens(alice, scope="openid offline_access")
    idp.run("backup", backup)
    assert "exists" in idp.run("backup", backup, fails=True)
    idp.run("user", "disable", "alice")
    idp.add_user("bob")
    courses = idp.add_cas_app("courses")

    assert "--force" in idp.run("restore", backup, fails=True)
    assert len(idp.json("user", "list")) == 2
    idp.run("restore", backup, "--force")

    assert [(each["username"], each["disabled"]) for each in idp.json("user", "list")] == [
        ("alice", False)
    ]
    assert Browser().open(courses.protected_url).status == 400
    assert chat.refresh(tokens).status_code == 400
    assert not idp.is_signed_in(alice)


def test_an_empty_home_is_not_restored_over_a_store_in_use(deploy, backup, stores):
    idp = deploy(redis_url=stores.redis())
    idp.run("backup", backup)
    shutil.rmtree(idp.home.path)

    assert "already has users" in idp.run("restore", backup, fails=True)
    assert list(idp.home.path.iterdir()) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"manifest.json": '{"format": 99}'}, "newer Lastcall"),
        ({"home/../escaped": ""}, "no file of a home"),
        ({"home///nowhere/escaped": ""}, "no file of a home"),
        ({"store.jsonl": '{"table": "users", "rows": {"x": "{}"}}'}, "damaged"),
        ({"home/config/keys/signing.key": ""}, "signing.key"),
        (None, "not a Lastcall backup"),
    ],
)
def test_a_bad_backup_changes_nothing(idp, alice, backup, changes, cause):
    wiki = idp.add_app("wiki")
    idp.run("backup", backup)
    with zipfile.ZipFile(backup) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(backup, "w") as archive:
        for name, content in (members | (changes or {})).items():
            archive.writestr(name, content)
    if changes is None:
        backup.write_bytes(backup.read_bytes()[:5000])

    assert cause in idp.run("restore", backup, "--force", fails=True)
    alice.signs_in_to(wiki)


def test_keys_that_are_mounted_from_elsewhere_are_in_the_backup(idp, backup, tmp_path):
    idp.home.keys.symlink_to(idp.home.keys.rename(tmp_path / "mounted"))

    idp.run("backup", backup)

    with zipfile.ZipFile(backup) as archive:
        assert "home/config/keys/signing.key" in archive.namelist()
