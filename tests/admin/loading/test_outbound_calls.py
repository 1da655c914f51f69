"""Calls to other hosts: through a proxy, and in plain http where a signature makes up for it."""

import base64

import pytest

from idp.common import outbound
from tests.admin.loading.test_files import names
from tests.kit import proxy as network
from tests.kit.federation import Federation, aggregate, entity
from tests.kit.servers import Server


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    network.resolve_locally(monkeypatch)


@pytest.fixture
def proxy(monkeypatch):
    proxy = network.Proxy()
    monkeypatch.setenv("HTTPS_PROXY", f"http://{proxy.address}")
    monkeypatch.setenv("HTTP_PROXY", f"http://{proxy.address}")
    yield proxy
    proxy.stop()


@pytest.fixture
def serve(tmp_path, monkeypatch, request):
    """Gives a server's application a second address, under a name."""
    tls = network.trusted_tls(tmp_path, monkeypatch)

    def serve(server, scheme, name="md"):
        twin = Server().start(server.app, tls if scheme == "https" else None)
        request.addfinalizer(twin.stop)
        return f"{scheme}://{name}.{network.DOMAIN}:{twin.port}"

    return serve


@pytest.fixture
def federation(tmp_path):
    federation = Federation(tmp_path)
    federation.publish(entity("a"))
    yield federation
    federation.server.stop()


def test_signed_metadata_may_come_over_plain_http_and_no_other(idp, federation, serve):
    url = f"{serve(federation.server, 'http')}/all.xml"

    assert "--certificate" in idp.run("metadata", "load", url, fails=True)
    assert "neither https" in idp.run("upstream", "add", "saml", "corp", url, fails=True)
    assert federation.answers == []
    idp.run("metadata", "load", url, "--certificate", federation.certificate)
    federation.publish(entity("b"))
    idp.run("metadata", "refresh")
    federation.documents["/all.xml"] = aggregate(entity("evil"))

    assert "not signed" in idp.run("metadata", "refresh", fails=True)
    assert names(idp) == ["b"]


def test_so_may_the_answers_of_mdq(idp, alice, federation, serve):
    federation.offer("https://a.example.edu", entity("a"))
    federation.documents["/entities/https://b.example.edu"] = entity("b")
    url = serve(federation.server, "http")

    idp.run("metadata", "mdq", url, "--certificate", federation.certificate)

    pages = [alice.open(f"{idp.url}/idp/sso/start?app=https://{n}.example.edu") for n in "ab"]
    assert [page.status for page in pages] == [200, 400]


@pytest.mark.parametrize(("scheme", "method"), [("https", "CONNECT"), ("http", "GET")])
def test_metadata_is_fetched_through_the_proxy(idp, federation, serve, proxy, scheme, method):
    url = f"{serve(federation.server, scheme)}/all.xml"

    idp.run("metadata", "load", url, "--certificate", federation.certificate)
    idp.run("metadata", "load", federation.url, "--certificate", federation.certificate)

    assert names(idp) == ["a"]
    assert [each.split()[0] for each in proxy.requests] == [method]  # Not for loopback.


def test_a_logout_goes_through_the_proxy(proxy, serve, idp, alice):
    chat = idp.add_client("chat")
    back = f"{serve(chat.server, 'https', 'chat')}/back"
    add = ["app", "add", "oidc", "chat", "--replace", "--secret-stdin"]
    idp.run(
        *add, "--redirect-uri", chat.callback, "--backchannel-logout-uri", back, stdin=chat.secret
    )
    before = alice.signs_in_to(chat)

    assert alice.signs_out_at(idp).states == {"chat": "confirmed"}

    assert not chat.is_signed_in(before)
    assert [each.rpartition(":")[0] for each in proxy.requests] == ["CONNECT chat.example.test"]


@pytest.mark.parametrize(
    ("no_proxy", "is_direct"),
    [
        ("*", True),
        ("other.test, MD.example.test", True),
        ("example.test", True),
        (".example.test", True),
        ("*.example.test", True),
        ("md.example.test:{port}", True),
        ("md.example.test:1", False),
        ("ample.test,,10.0.0.0/8,[::1],not a name", False),
    ],
)
def test_no_proxy_names_the_hosts_that_are_called_directly(
    federation, serve, proxy, monkeypatch, no_proxy, is_direct
):
    url = serve(federation.server, "https")
    monkeypatch.setenv("no_proxy", no_proxy.format(port=url.rpartition(":")[2]))

    assert outbound.Client().request(f"{url}/all.xml").status == 200

    assert len(proxy.requests) == (0 if is_direct else 1)


def test_no_proxy_may_name_a_network(federation, proxy, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.3.0/24")

    with pytest.raises(outbound.Unreachable, match="TLS handshake"):  # It speaks plain http.
        outbound.Client().request(federation.url.replace("http", "https"))

    assert proxy.requests == []


def test_the_certificate_is_still_checked(idp, federation, serve, proxy):
    url = f"{serve(federation.server, 'https', 'too.deep')}/all.xml"

    assert "TLS handshake" in idp.run("metadata", "load", url, fails=True)


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_a_refusal_names_the_proxy_but_not_its_password(
    idp, federation, serve, proxy, monkeypatch, scheme
):
    monkeypatch.setenv("https_proxy", f"{scheme}ann:p%40ss@{proxy.address}")
    proxy.refuses = True

    said = idp.run("metadata", "load", serve(federation.server, "https"), fails=True)

    assert f"through the proxy {proxy.address}" in said
    assert "403" in said
    assert "p%40ss" not in said
    assert [base64.b64decode(each) for each in proxy.credentials] == [b"ann:p@ss"]


@pytest.mark.parametrize("value", ["socks5://ann:secret@127.0.0.1:1", "http://ann:secret@[", "a:b"])
def test_a_proxy_that_cannot_be_used_is_not_bypassed(idp, federation, serve, monkeypatch, value):
    monkeypatch.setenv("HTTPS_PROXY", value)

    said = idp.run("metadata", "load", serve(federation.server, "https"), fails=True)

    assert "HTTPS_PROXY is not the address" in said
    assert "secret" not in said
    assert federation.answers == []
