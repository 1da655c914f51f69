"""Importing users from CSV."""

import functools
import re

import pytest

from tests.kit.browser import PASSWORD, Browser
from tests.kit.user_lists import imports

CLEAN = 'username,password,mail,displayName\nzoë,pw,z@example.org,"Zoë, Z"\nbob,b,,Bob\n'


@pytest.fixture
def load(idp):
    return functools.partial(imports, idp)


def users(idp):
    return {user["username"]: user["attributes"] for user in idp.json("user", "list")}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("; Z", ", Z"),
        CLEAN.replace(",", "\t").replace("\t Z", ", Z"),
        "Staff, autumn term\n\n" + CLEAN.replace("\nbob", "\n,,,\n\nbob"),
        CLEAN.replace(
            "username,password,mail,displayName", " User Name,PASSWORD ,E-mail,Display name"
        ),
    ],
    ids=["bom", "utf16", "cr", "semicolons", "tabs", "title", "header"],
)
def test_a_list_is_read_however_it_was_saved(idp, alice, load, content):
    assert "2 added" in load(content)

    assert users(idp)["zoë"] == {"mail": ["z@example.org"], "displayName": ["Zoë, Z"]}
    assert users(idp)["bob"] == {"displayName": ["Bob"]}
    alice.open(f"{idp.url}/idp/login")
    alice.sign_in("ZOE\u0308", "pw")
    assert idp.is_signed_in(alice)


def test_a_code_page_is_not_guessed(idp, load):
    ambiguous = CLEAN.replace("Zoë, Z", "Peña").encode("cp1252")
    assert "Line 2 is not valid UTF-8" in load(ambiguous, fails=True)

    load(ambiguous, "--encoding", "windows-1252")

    assert "zoë" in users(idp)


def test_each_bad_line_is_named_and_nothing_is_imported(idp, load):
    output = load("username,password\ngood,x\n,x\nbob,\nGOOD,x\ncarol,x,extra\n", fails=True)

    assert re.findall(r"Line (\d)", output) == ["3", "5", "6"]
    cut_short = "username,mail,disabled\nbob,b@example.org\n(1 row)\n"
    assert load(cut_short, fails=True).count("too few cells") == 2
    assert "no header row" in load("name,secret\na,b\n", fails=True)
    assert "Line 2 is not valid CSV" in load('username,password\na,"b\n', fails=True)
    assert "Nothing was changed" in load(CLEAN, "--dry-run")
    assert list(users(idp)) == ["alice"]


def test_importing_again_updates_and_signs_nobody_out_needlessly(idp, load):
    wiki = idp.add_app("wiki")
    browser = Browser().signs_in_to(wiki)

    assert "0 added, 1 updated" in load(f"username,password,mail\nAlice,{PASSWORD},new@example.org")

    assert users(idp)["alice"] == {
        "displayName": ["Alice"],
        "salary": ["1"],
        "mail": ["new@example.org"],
    }
    assert idp.is_signed_in(browser)
