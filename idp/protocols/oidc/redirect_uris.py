"""Where a client may have the browser sent, after a sign-in or a logout."""

import re
from collections.abc import Collection

from idp.common import urls
from idp.common.errors import Problem

# RFC 8252 §7.1. The slash tells it from a host and port whose "https://" was forgotten.
_PRIVATE_USE = re.compile(r"([a-z][a-z0-9+.-]*):/[\w.~!$&()*+,;=:@/?%-]*", re.ASCII | re.IGNORECASE)
# A browser or the system would act on these itself, and not hand them to the client's app.
_NOT_FOR_APPS = {
    *("javascript", "vbscript", "livescript", "data", "blob", "file", "filesystem", "about"),
    *("view-source", "jar", "mhtml", "res", "resource", "chrome", "content", "intent"),
    *("http", "https", "ws", "wss", "ftp", "ftps", "sftp", "gopher", "smb", "ldap", "ldaps"),
    *("ssh", "telnet", "mailto", "sms", "tel"),
}
_WEB = re.compile(r"(\w+://(?:\[[^]]+\]|[^/?#:]+))(?::[0-9]+)?/?(.*)")


def check_registrable(uri: str) -> None:
    """RFC 6749 §3.1.2"""
    native = _PRIVATE_USE.fullmatch(uri) if len(uri) <= urls.MAX_URL_LENGTH else None
    if native and native[1].lower() not in _NOT_FOR_APPS:
        return
    try:
        urls.check_registrable(uri)
    except Problem as problem:
        remedy = f"{problem.remedy} A native app may give its own scheme, as in myapp://callback."
        raise Problem(problem.cause, remedy) from problem


def matching(uri: str, registered: Collection[str]) -> str | None:
    """Where to send the browser, if the address is one of those.

    The match is exact (Core §3.1.2.1, RFC 9700 §2.1), but for what cannot change the address.
    A native app listens on any free port (RFC 8252 §7.3).
    """
    if uri in registered:
        return uri
    host, port, rest = _parts(uri)
    for address in registered:
        own_host, own_port, own_rest = _parts(address)
        if (host, rest) == (own_host, own_rest):
            if port == own_port:
                return address
            if host.startswith("http:") and urls.is_secure(uri):  # Secure http is loopback.
                return uri
    return None


def _parts(uri: str) -> tuple[str, int, str]:
    """The scheme with the host, the port, and the rest. An app's own scheme is all rest."""
    if not (urls.is_web_url(uri) and (match := _WEB.fullmatch(uri))):
        return "", 0, uri
    return match[1].lower(), urls.host_and_port(uri)[1], f"/{match[2]}"
