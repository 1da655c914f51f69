"""Where a client may have the browser sent, after a sign-in or a logout."""

import re
from collections.abc import Iterable

from idp import urls
from idp.errors import Problem

# RFC 8252 §7.1. The slash tells it from a host and port whose "https://" was forgotten.
_PRIVATE_USE = re.compile(r"([a-z][a-z0-9+.-]*):/[\w.~!$&()*+,;=:@/?%-]*", re.ASCII | re.IGNORECASE)
# A browser or the system would act on these itself, and not hand them to the client's app.
_NOT_FOR_APPS = {
    *("javascript", "vbscript", "livescript", "data", "blob", "file", "filesystem", "about"),
    *("view-source", "jar", "mhtml", "res", "resource", "chrome", "content", "intent"),
    *("http", "https", "ws", "wss", "ftp", "ftps", "sftp", "gopher", "smb", "ldap", "ldaps"),
    *("ssh", "telnet", "mailto", "sms", "tel"),
}
_HTTP = re.compile(r"http://(\[[^]]+\]|[^/?:]+)(?::[0-9]+)?/?(.*)")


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


def is_among(uri: str, registered: Iterable[str]) -> bool:
    """Exactly (RFC 9700 §2.1), but a native app listens on any free port (RFC 8252 §7.3)."""
    portless = _without_loopback_port(uri)
    return any(
        uri == each or (portless and portless == _without_loopback_port(each))
        for each in registered
    )


def _without_loopback_port(uri: str) -> tuple[str, ...] | None:
    match = _HTTP.fullmatch(uri) if urls.is_secure(uri) else None  # Secure http is loopback.
    return match.groups() if match else None
