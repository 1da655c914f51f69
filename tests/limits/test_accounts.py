"""The limits on what one account can hold and try, under a cap."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.kit.browser import Browser
from tests.kit.passkey import Passkey
from tests.kit.servers import wait_until
from tests.kit.totp import enrolled
from tests.limits.capped import cap_server

pytestmark = pytest.mark.xdist_group("limits")

PASSKEY_FORM = "//form[@data-passkey]"


def signed_in(idp, name):
    browser = Browser()
    browser.open(f"{idp.url}/idp/login")
    browser.sign_in(name)
    return browser


def test_the_hundred_and_first_session_signs_the_first_out(capped):
    capped.add_user("busy")
    notes = capped.add_app("notes", slo=("soap",))
    first = Browser().signs_in_to(notes, username="busy")
    with ThreadPoolExecutor(2) as pool:
        second, *_ = pool.map(lambda _: signed_in(capped, "busy"), range(99))
    assert notes.is_signed_in(first)

    signed_in(capped, "busy")

    wait_until(lambda: not notes.is_signed_in(first))
    assert (capped.is_signed_in(first), capped.is_signed_in(second)) == (False, True)


def test_guesses_at_a_code_run_out(capped):
    capped.add_user("coded")
    enrolled(capped, Browser(), "coded")
    browser = signed_in(capped, "coded")

    assert [browser.submit(code="wrong").status for _ in range(6)] == [200] * 5 + [429]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can cap a process that is running.")
def test_passkeys_are_limited_in_number_and_in_size(deploy):
    capped = deploy(served=True, host="localhost")  # A passkey needs a host with a name.
    browser = signed_in(capped, "alice")
    cap_server(capped)

    def add(padding=0):
        page = browser.open(f"{capped.url}/idp/account/factors")
        options = json.loads(page.all(f"string({PASSKEY_FORM}/@data-options)"))
        answer = Passkey(capped.url).create(options)
        return browser.submit(PASSKEY_FORM, credential=answer.ljust(padding))

    assert "not accepted" in add(32 * 1024 + 1).text
    assert not any("not accepted" in add(32 * 1024).text for _ in range(20))
    assert "up to 20 passkeys" in add().text
