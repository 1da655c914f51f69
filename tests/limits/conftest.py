import contextlib
import sys

import pytest

from tests.kit.browser import Browser
from tests.kit.deployment import Served
from tests.limits.capped import cap_server

HOOK = """
import time
from idp.logout.hooks import hookimpl

@hookimpl
def logout_reaches(app):
    if app.id.endswith("/stuck"):
        time.sleep(600)
"""


@pytest.fixture(scope="package")
def capped_server(tmp_path_factory, keys):
    if sys.platform != "linux":
        pytest.skip("Only Linux can cap a process that is running.")
    settings = {"server_proxies": 1, "signin_failures_per_address": 10}
    settings |= {"logout_hooks": "hooks.py"}
    with contextlib.closing(Served(tmp_path_factory.mktemp("capped"), keys, **settings)) as idp:
        (idp.home.path / "hooks.py").write_text(HOOK)
        idp.start()
        idp.add_user("alice")
        idp.run("user", "promote", "alice")
        idp.wiki, idp.chat = idp.add_app("wiki"), idp.add_client("chat")
        idp.courses, idp.portal = idp.add_cas_app("courses"), idp.add_wsfed_app("portal")
        Browser().signs_in_to(*idp.apps)
        idp.processes = cap_server(idp)
        yield idp


@pytest.fixture
def capped(capped_server):
    """`idp serve`, which must come through each test with no process lost."""
    yield capped_server
    assert Browser().open(f"{capped_server.url}/healthz").status == 200
    assert all(each.is_running() and each.status() != "zombie" for each in capped_server.processes)
    assert "Traceback" not in capped_server.log.read_text()
