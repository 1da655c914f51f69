"""Our SP role against the real SimpleSAMLphp identity provider."""

import contextlib

import pytest

from idp.sp import Saml2Logout
from tests.interop.lab import simplesamlphp_idp
from tests.kit.flask_app import FlaskApp
from tests.kit.upstream import connect, through_upstream

pytestmark = pytest.mark.xdist_group("interop")


@pytest.mark.parametrize("binding", ["redirect", "post"])
@pytest.mark.parametrize("begun_at", ["app", "idp"])
def test_the_extension_signs_in_and_out_in_both_directions(world, binding, begun_at):
    ssp, alice = world.lab.start("ssp-idp"), world.browser()
    handler = Saml2Logout(outgoing_bindings=[binding], asynchronous=False)
    options = {"binding": binding, "logout": handler}
    with contextlib.ExitStack() as stack:
        apps = [FlaskApp(f"127.0.2.{n}", ssp.metadata.read_bytes(), **options) for n in (1, 2)]
        for app in apps:
            stack.callback(app.close)
        simplesamlphp_idp.trust(ssp, *(app.metadata() for app in apps))
        before = alice.signs_in_to(*apps)
        assert apps[0].session(alice)["attributes"]["mail"] == ["alice@example.org"]
        assert ssp.is_signed_in(before)

        if begun_at == "app":
            assert alice.open(apps[0].logout_url(alice, return_to="/bye")).text == "Goodbye"
        else:
            assert alice.open(ssp.logout_url).url == f"{ssp.url}/"

        assert not any(each.is_signed_in(before) for each in (*apps, ssp))


@pytest.fixture
def shib(world):
    yield world.peers()[0]
    world.idp.run("upstream", "remove", "corp")


@pytest.mark.parametrize("begun_at", ["below", "above"])
def test_simplesamlphp_above_and_shibboleth_below(world, shib, begun_at):
    ssp, alice = world.lab.start("ssp-idp"), world.browser()
    simplesamlphp_idp.trust(ssp, alice.open(f"{world.idp.url}/idp/upstream/metadata").html)
    world.idp.run("upstream", "add", "saml", "corp", ssp.metadata)
    before = through_upstream(alice, shib)
    assert all(each.is_signed_in(before) for each in (shib, world.idp, ssp))

    page = alice.open(shib.logout_url if begun_at == "below" else ssp.logout_url)

    assert not any(each.is_signed_in(before) for each in (shib, world.idp, ssp))
    assert world.idp.states() == {"upstream:corp": "confirmed", shib.id: "confirmed"}
    assert page.states or page.url == f"{ssp.url}/"


@pytest.mark.parametrize("begun_at", ["below", "above"])
def test_another_lastcall_above_by_oidc_and_shibboleth_below(world, shib, deploy, begun_at):
    upstream, alice = deploy(host="127.0.0.2", logout_wait_seconds=10), world.browser()
    connect(world.idp, upstream, "oidc")
    before = through_upstream(alice, shib)

    alice.open(shib.logout_url) if begun_at == "below" else alice.signs_out_at(upstream)

    assert not any(each.is_signed_in(before) for each in (shib, world.idp, upstream))
