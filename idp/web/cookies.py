"""Finds our own cookies in a request.

Those of the domain's other sites may be many and malformed, and an open quote in one of them must
not hide ours. So this reads the header itself, in place of Flask's `request.cookies`.
"""

import re

from flask import request

# Ours never need quotes.
# No other white space may lead a name: a browser would not hold that one to the __Host- rules.
_OWN_COOKIE = re.compile(r";[ \t]*((?:__Host-)?lastcall_\w+)=([^; \t]*)", re.ASCII)


def own_cookies() -> dict[str, str]:
    """Of two with one name, the first counts (RFC 6265 §5.4)."""
    return dict(reversed(_OWN_COOKIE.findall(f";{request.headers.get('Cookie', '')}")))
