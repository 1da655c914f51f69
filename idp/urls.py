"""Addresses: which may be used, and how a browser is sent to one."""

import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import unquote, urlencode, urlsplit

import msgspec

from idp.errors import Problem, excerpt

MAX_URL_LENGTH = 2048

# No user name, backslash, space or quote: parsers disagree on those, and origins go into headers.
_WEB_URL = re.compile(
    r"(https?)://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?"
    r"(?:[/?#][^\s\\\x00-\x1f\x7f-\x9f\ufffe\uffff]*)?",
    re.IGNORECASE | re.ASCII,
)


class Visit(msgspec.Struct, frozen=True):
    """A trip that the browser is to make: a GET of `url`, or a POST of `form` to it."""

    url: str
    form: dict[str, str] | None = None


def is_web_url(url: str) -> bool:
    return _scheme_and_host(url) is not None


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def is_secure(url: str) -> bool:
    """True for https, and for plain http that never leaves the machine."""
    scheme, host = _scheme_and_host(url) or ("", "")
    return scheme == "https" or (scheme == "http" and is_loopback(host))


def origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.lower()}"


def host_and_port(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)


def same_address(first: str, second: str) -> bool:
    """Equal but for the case of the host and a default port."""

    def normal(url: str) -> tuple[object, ...]:
        parts = urlsplit(url)
        return parts.scheme, host_and_port(url), parts.path or "/", parts.query

    if first == second:
        return is_web_url(first)
    return is_web_url(first) and is_web_url(second) and normal(first) == normal(second)


def is_within(url: str, base: str) -> bool:
    """At or below `base` by scheme, host, port and whole path segments, so no look-alike passes."""
    if not is_secure(url):
        return False
    given, wanted = urlsplit(url), urlsplit(base)
    # Servers differ on what steps up a path: Tomcat takes "..;", and IIS a backslash.
    segments = re.split(r"[/\\]", unquote(unquote(given.path)))
    return (
        (given.scheme, host_and_port(url)) == (wanted.scheme, host_and_port(base))
        and f"{given.path}/".startswith(f"{wanted.path.rstrip('/')}/")
        and not any(segment.partition(";")[0] == ".." for segment in segments)
        and set(filter(None, wanted.query.split("&"))) <= set(given.query.split("&"))
    )


def check_registrable(url: str) -> None:
    if not is_secure(url) or "#" in url or not url.isascii():
        raise Problem(
            f"{excerpt(url)} cannot be used.",
            "Give an https address, or http on loopback, in ASCII and with no fragment.",
        )


def with_query(url: str, parameters: Mapping[str, str] | str) -> str:
    """Add parameters, leaving the address's own query exactly as it is."""
    query = parameters if isinstance(parameters, str) else urlencode(parameters)
    if not query:
        return url
    address, mark, fragment = url.partition("#")
    glue = "" if address.endswith("?") else "&" if "?" in address else "?"
    return f"{address}{glue}{query}{mark}{fragment}"


def _scheme_and_host(url: str) -> tuple[str, str] | None:
    match = _WEB_URL.fullmatch(url) if len(url) <= MAX_URL_LENGTH else None
    if not match or not 0 < int(match[3] or 1) < 65536 or not _can_exist(match[2]):
        return None
    return match[1].lower(), match[2].lower().strip("[]")


@lru_cache(maxsize=256)
def _can_exist(host: str) -> bool:
    if not host.startswith("["):
        return all(0 < len(label) < 64 for label in host.removesuffix(".").split("."))
    try:
        return bool(ipaddress.IPv6Address(host[1:-1]).packed)
    except ValueError:
        return False
