"""Which proxy the environment names for an address, by the conventions that curl has set."""

import ipaddress
import os
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

import urllib3

from idp.common import urls
from idp.common.errors import Problem


@dataclass(frozen=True)
class Proxy:
    scheme: str
    host: str
    port: int
    credentials: str = field(repr=False)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def headers(self) -> dict[str, str]:
        made = urllib3.make_headers(proxy_basic_auth=self.credentials or None)
        return {name.title(): value for name, value in made.items()}


def proxy_for(url: str) -> Proxy | None:
    scheme, (host, port) = urlsplit(url).scheme, urls.host_and_port(url)
    named = _variable(f"{scheme}_proxy")
    # Plain http is allowed on loopback only because it never leaves the machine.
    if not named or (scheme == "http" and urls.is_loopback(host)):
        return None
    exempt = _variable("no_proxy").lower().replace(",", " ").split()
    if any(_matches(entry, host, port) for entry in exempt):
        return None
    try:
        return _parsed(named if "://" in named else f"http://{named}")
    except ValueError:  # Neither it nor the value is shown, since they may hold a password.
        raise Problem(f"{scheme.upper()}_PROXY is not the address of an HTTP proxy.") from None


def _variable(name: str) -> str:
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


def _parsed(url: str) -> Proxy:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError
    given = f"{unquote(parts.username)}:{unquote(parts.password or '')}" if parts.username else ""
    given.encode("latin-1")  # RFC 7617's header can carry nothing else.
    return Proxy(parts.scheme, *urls.host_and_port(url), given)


def _matches(entry: str, host: str, port: int) -> bool:
    entry = entry.removesuffix(f":{port}")
    try:
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return ipaddress.ip_address(host) in network
    except ValueError:
        return entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.')}")
