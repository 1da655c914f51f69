"""The embedded store, external ones, and what survives a crash."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from idp.store import layout
from idp.store.embedded import EmbeddedStore
from tests.kit.browser import Browser
from tests.kit.deployment import Served
from tests.kit.servers import wait_until


def test_commands_share_one_store_and_leave_nothing_running_even_on_a_long_path(tmp_path, keys):
    idp = Served(tmp_path / ("long folder name " * 8), keys)
    (tmp_path / "users.csv").write_text("username,password\nalice,secret\n")
    commands = [["user", "import", tmp_path / "users.csv"], *[["user", "list"]] * 3]

    with ThreadPoolExecutor() as pool:
        exits = list(pool.map(lambda command: idp.spawn(*command).wait(60), commands))

    assert exits == [0] * 4
    assert not EmbeddedStore(idp.home.data).is_running()
    assert "alice" in idp.run("user", "list")


def test_serve_restarts_its_store_and_stops_it_at_the_end(deploy, alice):
    idp = deploy(served=True)
    alice.signs_in_to(idp.add_app("wiki"))
    assert "Cannot listen" in idp.run("serve", fails=True)

    with EmbeddedStore(idp.home.data) as embedded:
        os.kill(redis.Redis.from_url(embedded.url).info()["process_id"], signal.SIGKILL)
        wait_until(lambda: idp.is_signed_in(alice))

    idp.process.terminate()
    assert idp.process.wait(30) == 0
    assert not EmbeddedStore(idp.home.data).is_running()
    assert "Traceback" not in idp.log.read_text()


def test_a_logout_survives_kill_9_of_every_process(deploy, alice, record_property):
    idp = deploy(served=True)
    wiki = idp.add_app("wiki", slo=("soap",))
    idp.add_user("bob")
    before, bob = alice.signs_in_to(wiki), Browser().signs_in_to(wiki, username="bob")
    wiki.soap_fault = "hang"  # So that it is killed while it holds the lease.
    assert alice.signs_out_at(idp).states == {wiki.id: "pending"}

    idp.kill()
    wait_until(lambda: not EmbeddedStore(idp.home.data).is_running())
    idp.start()
    wiki.soap_fault, recovered = None, time.monotonic()

    wait_until(lambda: not wiki.is_signed_in(before), 90)
    record_property("seconds", round(time.monotonic() - recovered, 1))
    assert not idp.is_signed_in(before)
    assert idp.is_signed_in(bob)
    assert wiki.is_signed_in(bob)


def test_workers_alone_finish_a_logout_and_tell_the_app_once(deploy, alice):
    idp = deploy(served=True)
    wiki = idp.add_app("wiki", slo=("soap",), soap_fault="error")
    before = alice.signs_in_to(wiki)
    workers = [idp.spawn("worker") for _ in range(2)]
    wait_until(lambda: idp.log.read_text().count('"working"') == 2, 60)
    alice.signs_out_at(idp)
    idp.process.terminate()
    idp.process.wait(30)

    wiki.soap_fault = None

    wait_until(lambda: idp.states() == {wiki.id: "confirmed"}, 60)
    assert not wiki.is_signed_in(before)
    assert len(wiki.logout_requests) == 1
    for worker in workers:
        worker.terminate()
    assert [worker.wait(30) for worker in workers] == [0, 0]


def test_with_the_store_down_nothing_claims_success(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    idp.core.store.redis.shutdown()

    page = wiki.send(alice, wiki.logout_request())

    assert (page.status, "may still be signed in" in page.text) == (503, True)
    assert alice.open(f"{idp.url}/healthz").status == 503
    idp.core.embedded.revive()
    assert idp.is_signed_in(alice)


def test_every_key_of_a_session_expires(idp, alice):
    wiki, payroll = idp.add_app("wiki"), idp.add_app("payroll", slo=("artifact",))
    before = set(idp.core.store.redis.scan_iter())
    alice.signs_in_to(wiki, payroll)
    Browser().signs_in_to(wiki)
    alice.open(wiki.logout_url())

    client = idp.core.store.redis
    lasting = {key for key in client.scan_iter() if client.ttl(key) < 0} - before

    assert {key.rpartition(":")[2] for key in lasting} == {"expiries"}


def test_a_store_of_a_newer_format_is_refused(idp):
    idp.core.store.redis.set(layout.FORMAT, layout.FORMAT_VERSION + 1)

    assert "A newer Lastcall" in idp.run("user", "list", fails=True)


@pytest.mark.parametrize("form", ["redis", "sentinel", "cluster"])
def test_an_external_redis_serves_a_whole_logout(stores, deploy, alice, form):
    idp = deploy(redis_url=getattr(stores, form)(), logout_wait_seconds=10)
    apps = [idp.add_app(name, slo=(name,)) for name in ("redirect", "artifact", "soap")]
    before = alice.signs_in_to(*apps)

    alice.open(apps[0].logout_url())

    assert not any(app.is_signed_in(before) for app in apps)
    assert set(idp.states().values()) == {"confirmed"}
    assert list(idp.home.data.iterdir()) == []
