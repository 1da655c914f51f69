"""Whose word is taken for the client's address.

Each proxy adds the address that it saw to the end of X-Forwarded-For. Whatever precedes the entries
of our own proxies was written by the client, so the header is read from its end.
"""

import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask

from idp.config.settings import MAX_PROXIES, ServerSettings, Settings

Address = IPv4Address | IPv6Address

# Some load balancers add the client's port.
_WITH_PORT = re.compile(r"\[(.+)\](?::[0-9]+)?|([0-9.]+):[0-9]+")


def install(app: Flask, settings: Settings) -> None:
    if settings.server.proxies or settings.server.trusted_proxies:
        app.wsgi_app = _BehindProxies(app.wsgi_app, settings.server)  # type: ignore[method-assign]


def parse_address(text: str) -> Address | None:
    text = text.strip()
    if match := _WITH_PORT.fullmatch(text):
        text = match[1] or match[2]
    try:
        address = ip_address(text.partition("%")[0])  # An IPv6 zone can be any text at all.
    except ValueError:
        return None
    # A socket that listens on IPv6 shows its IPv4 clients as ::ffff:192.0.2.1.
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


class Networks:
    def __init__(self, networks: Iterable[str]) -> None:
        self._networks = [ip_network(network) for network in networks]

    def __contains__(self, address: Address | None) -> bool:
        return address is not None and any(address in network for network in self._networks)


class _BehindProxies:
    """Werkzeug's ProxyFix can only count, and passes on any text as an address."""

    def __init__(self, app: WSGIApplication, settings: ServerSettings) -> None:
        self._app = app
        self._hops = settings.proxies or MAX_PROXIES
        self._trusted = Networks(settings.trusted_proxies) if settings.trusted_proxies else None

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if header := environ.get("HTTP_X_FORWARDED_FOR"):
            entries = header.rsplit(",", self._hops)[-self._hops :]
            if client := self._client(environ.get("REMOTE_ADDR", ""), entries):
                environ["REMOTE_ADDR"] = str(client)
        return self._app(environ, start_response)

    def _client(self, peer: str, entries: list[str]) -> Address | None:
        if self._trusted is None:
            return parse_address(entries[0]) if len(entries) == self._hops else None
        client = parse_address(peer)
        for entry in reversed(entries):
            if client not in self._trusted or not (earlier := parse_address(entry)):
                break
            client = earlier
        return client
