"""The commands, as an administrator meets them."""

import re
import subprocess
import sys
import tomllib
from importlib import resources

import msgspec
import pytest

from tests.kit.browser import Browser
from tests.kit.deployment import Deployment


@pytest.fixture
def home(tmp_path, keys):
    """A home folder with no server running."""
    return Deployment(tmp_path / "home", keys)


def test_init_never_overwrites_and_keeps_secrets_private(home):
    def snapshot():
        return {path: path.read_bytes() for path in home.home.path.rglob("*") if path.is_file()}

    before = snapshot()

    assert "Nothing was changed" in home.run("init", "--base-url", home.url)
    assert "another address" in home.run("init", "--base-url", "https://a.example", fails=True)
    assert snapshot() == before
    assert {
        path.stat().st_mode & 0o77 for path in before if path.suffix in (".key", ".secret")
    } == {0}


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://login.example.edu", "only on loopback"),
        ("login.example.edu", "not a plain web address"),
        ("https://example.edu/login", "has a path"),
    ],
)
def test_init_refuses_a_bad_address_and_leaves_nothing(home, tmp_path, url, cause):
    assert cause in home.run("--home", tmp_path / "new", "init", "--base-url", url, fails=True)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("[session]\nidle_secnds = 5", "Did you mean session.idle_seconds?"),
        ("idle_seconds = 5", "Did you mean session.idle_seconds?"),
        ("[session]\nidle_seconds = 'soon'", "session.idle_seconds"),
        ("[session]\nidle_seconds = -1", "session.idle_seconds"),
        ("[logout]\nask = 'maybe'", "logout.ask. Expected one of always, never, unverified"),
        ("[logout]\nwebhook_url = 'http://example.org'", "logout.webhook_url"),
        ("redis_url = 'mysql://me:hunter2@db'", "redis_url is not a valid address"),
        ("[session", "line 2"),
    ],
)
def test_a_bad_setting_is_named(home, addition, cause):
    home.home.settings_file.write_text(f'base_url = "{home.url}"\n{addition}\n')

    output = home.run("user", "list", fails=True)

    assert cause in output
    assert "hunter2" not in output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_are_read_as_windows_saves_them_and_the_environment_wins(home, encoding):
    text = f'base_url = "{home.url}"\r\n[brand]\r\nname = "Université"\r\n'
    text += "[session]\r\nidle_seconds = 5"
    home.home.settings_file.write_bytes(text.encode(encoding))

    settings = home.home.settings({"IDP_SESSION_IDLE_SECONDS": "7"})

    assert (settings.brand.name, settings.session.idle_seconds) == ("Université", 7)


def test_the_defaults_file_shows_every_setting_with_its_real_default(home):
    home.home.settings_file.write_text('base_url = "https://login.example.edu"')
    defaults = home.home.settings({})
    shipped = resources.files("idp.defaults").joinpath("defaults.toml").read_text()
    text = re.sub(r"(?m)^# (?=\w+ = )", "", shipped)
    home.home.settings_file.write_text(text)

    assert home.home.settings({}) == defaults
    assert tomllib.loads(text) == msgspec.to_builtins(defaults)


def test_failures_name_their_cause(home, tmp_path):
    home.add_user("alice")
    add = ["user", "add", "--password-stdin"]
    for arguments, stdin, cause in [
        ([*add, "ALICE"], "long enough", "already a user named 'alice'"),
        ([*add, "bob"], "short", "8 to 1024 characters"),
        ([*add, "bob", "--attr", "mail"], "long enough", "name=value"),
        ([*add, "bob", "--attr", "cn=a\x1b"], "long enough", "control character"),
        (["user", "add", "bob"], None, "--password-stdin"),
        (["user", "import", tmp_path / "none.csv"], None, "No such file"),
        (["app", "show", "nothing"], None, "no app with the id"),
        (["logouts", "show", "nothing"], None, "no logout"),
        (["serve", "--bind", "8440"], None, "HOST:PORT"),
        (["--home", tmp_path / "none", "user", "list"], None, "idp init"),
    ]:
        assert cause in home.run(*arguments, stdin=stdin, fails=True)
    assert [user["username"] for user in home.json("user", "list")] == ["alice"]


def test_the_settings_of_an_app_are_checked_and_survive_a_reload(idp):
    wiki = idp.add_app("wiki", "name=Team pages", "allow_sha1=yes", can_decrypt=False)
    for bad, cause in [
        ("alow_sha1=true", "Did you mean allow_sha1?"),
        ("name_id=random", "Expected one of"),
        ("needs_browser=perhaps", "needs_browser"),
        ("encrypt_assertion=true", "has no key"),
    ]:
        assert cause in idp.run("app", "set", wiki.id, "sign_response=false", bad, fails=True)
    idp.load(wiki)

    settings = idp.json("app", "show", wiki.id)["settings"]
    assert (settings["allow_sha1"], settings["sign_response"]) == (True, True)
    assert f"{wiki.url}/acs" in idp.run("app", "show", wiki.id)
    assert "Team pages" in idp.run("app", "list")
    idp.run("app", "set", wiki.id, "--unset", "name")
    assert idp.json("app", "list") == [{"id": wiki.id, "protocol": "saml", "name": "Wiki"}]

    idp.run("app", "remove", wiki.id)
    assert Browser().open(wiki.protected_url).status == 400


def test_help_loads_none_of_the_heavy_libraries():
    code = "import sys, idp.cli; print({'flask', 'redis', 'saml2', 'lxml'} & set(sys.modules))"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_code_page_is_refused_in_a_setting_but_not_in_a_comment(home):
    file = home.home.settings_file
    start = '# Grüße\nbase_url = "https://login.example.edu"\n'
    file.write_bytes(start.encode("cp1252"))
    home.run("app", "list")

    file.write_bytes(f'{start}[brand]\nname = "Universität"\n'.encode("cp1252"))
    assert "Save it as UTF-8" in home.run("app", "list", fails=True)
