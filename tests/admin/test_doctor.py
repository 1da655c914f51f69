import time

from tests.interop.lab.site import keypair
from tests.kit.saml_wire import iso


def test_a_sound_deployment_passes_and_apps_are_contacted_only_on_request(idp):
    wiki, payroll = idp.add_apps("wiki", "payroll")
    payroll.goes_offline()

    assert {each["level"] for each in idp.json("doctor")} == {"ok"}
    assert wiki.paths == []

    assert f"{payroll.url} cannot be reached" in idp.run("doctor", "--contact-apps")
    assert wiki.paths == ["/"]


def test_it_names_what_is_wrong(deploy, alice):
    idp = deploy(logout_ask="never", logout_hooks="gone.py")
    mute = idp.add_app("mute", slo=())
    idp.add_app("fading", valid_until=iso(time.time() + 3600))
    idp.worker.stop()
    idp.clock.advance(-13 * 3600)
    alice.open(f"{idp.url}/idp/login")
    alice.sign_in()
    idp.core.store.redis.config_set("maxmemory-policy", "allkeys-lru")
    idp.home.keys.chmod(0o755)
    (idp.home.keys / "seal.secret").chmod(0o644)

    output = idp.run("doctor", fails=True)

    for finding in [
        "any web site can sign",
        "gone.py does not exist",
        "can read",
        "noeviction",
        "Work has been due",
        "fading: Its metadata expires",
        f"{mute.id} cannot be signed out",
    ]:
        assert finding in output


def test_a_client_that_signs_nobody_in_need_not_sign_anybody_out(idp):
    idp.run("app", "add", "oidc", "siem", "--secret-stdin", stdin="s" * 32)
    idp.add_client("chat", logout=())

    output = idp.run("doctor")

    assert "chat cannot be signed out" in output
    assert "siem" not in output


def test_it_warns_of_a_certificate_that_is_running_out(idp, tmp_path):
    keypair(tmp_path / "short")  # It lasts 30 days.
    files = ["--key", tmp_path / "short.key", "--certificate", tmp_path / "short.crt"]
    idp.run("keys", "import", *files)

    assert "run `idp keys publish signing`" in idp.run("doctor")
