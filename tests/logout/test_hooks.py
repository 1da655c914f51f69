"""Hooks and the webhook."""

import base64
import hashlib
import hmac
import json
from pathlib import Path

import pytest
from werkzeug import Request, Response

from tests.kit.servers import Server, wait_until

EXAMPLE = (Path(__file__).parents[2] / "docs" / "examples" / "hooks.py").read_text()
PREAMBLE = "import sys, time\nfrom idp.logout.hooks import Step, hookimpl\n"


def test_the_example_adds_a_step_for_an_app_with_its_own_logout_page(deploy, alice):
    idp = deploy(files={"hooks.py": EXAMPLE}, logout_hooks="hooks.py")
    timetable = idp.add_app("timetable", slo=())
    before = alice.signs_in_to(timetable)

    assert alice.signs_out_at(idp).states == {timetable.id: "notified"}
    assert not timetable.is_signed_in(before)


def test_the_example_leaves_an_app_out_and_observes_that(deploy, alice):
    idp = deploy(files={"hooks.py": EXAMPLE}, logout_hooks="hooks.py")
    exams, wiki = idp.add_apps("exams", "wiki", slo=("soap",))
    before = alice.signs_in_to(exams, wiki)

    idp.clock.advance(13 * 3600)

    wait_until(lambda: not wiki.is_signed_in(before))
    assert exams.is_signed_in(before)
    stragglers = idp.home.path / "stragglers.jsonl"
    assert (
        json.loads(wait_until(lambda: stragglers.exists() and stragglers.read_text()))["app"]
        == exams.id
    )
    assert "no part in single logout" in alice.open(f"{idp.url}/idp/logout").text


@pytest.mark.parametrize("through", ["server", "frame"])
def test_an_entry_point_can_add_a_step_too(deploy, alice, tmp_path, monkeypatch, through):
    (tmp_path / "plugin-1.dist-info").mkdir()
    (tmp_path / "plugin-1.dist-info" / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (tmp_path / "plugin-1.dist-info" / "entry_points.txt").write_text(
        f"[lastcall]\np = by_{through}"
    )
    (tmp_path / f"by_{through}.py").write_text(
        f"{PREAMBLE}@hookimpl\ndef logout_step(app): return Step(app.id + '-bye', {through!r})"
    )
    monkeypatch.syspath_prepend(tmp_path)
    idp = deploy(logout_wait_seconds=10)
    wiki = idp.add_app("wiki")
    before = alice.signs_in_to(wiki)

    assert alice.signs_out_at(idp).states == {wiki.id: "notified"}
    assert "/wiki-bye" in wiki.paths
    assert not wiki.is_signed_in(before)


@pytest.mark.parametrize(
    "body", ["1 / 0", "sys.exit(1)", "time.sleep(60)", "Step('javascript:x')", "("]
)
def test_a_hook_that_fails_or_hangs_stops_neither_the_logout_nor_other_hooks(
    deploy, alice, audit_log, body
):
    names = ["logout_reaches", "logout_step", "logout_outcome"]
    bad = PREAMBLE + "".join(f"@hookimpl\ndef {name}(app):\n    {body}\n" for name in names)
    idp = deploy(files={"bad.py": bad, "good.py": EXAMPLE}, logout_hooks="good.py,bad.py")
    wiki, timetable = idp.add_app("wiki"), idp.add_app("timetable", slo=())
    before = alice.signs_in_to(wiki, timetable)

    alice.signs_out_at(idp)

    assert not wiki.is_signed_in(before)
    assert not timetable.is_signed_in(before)
    assert any(line["event"] == "hook.failed" and "bad.py" in line["hook"] for line in audit_log)


def test_the_webhook_is_signed_retried_and_none_of_the_users_concern(deploy, alice, request):
    calls = []

    @Request.application
    def receiver(call):
        calls.append((dict(call.headers), call.get_data()))
        return Response(status=503 if len(calls) == 1 else 204)

    server = Server().start(receiver)
    request.addfinalizer(server.stop)
    idp = deploy(logout_webhook_url=f"{server.url}/hook")
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)

    alice.open(wiki.logout_url())

    assert wiki.logout_responses[0].substatus is None
    headers, body = wait_until(lambda: calls[1:])[0]
    key = base64.b64decode((idp.home.keys / "webhook.secret").read_text())
    signed = f"{headers['Webhook-Id']}.{headers['Webhook-Timestamp']}.".encode() + body
    signature = base64.b64encode(hmac.new(key, signed, hashlib.sha256).digest()).decode()
    assert headers["Webhook-Signature"] == f"v1,{signature}"
    data = json.loads(body)["data"]
    assert (data["user"], data["cause"], data["apps"]) == ("alice", "app", [wiki.id])
