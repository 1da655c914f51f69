"""One HTTP exchange: on loopback only, past no proxy, and with the URL exactly as given."""

import contextlib
import string
from urllib.parse import quote, urlsplit

import requests
from requests.adapters import HTTPAdapter

from tests.support.server import is_loopback


def exchange(method, url, *, ca=None, timeout=40, **request):
    """Follows no redirect. `request` takes the `headers`, `data` and `cookies` of requests."""
    prepared = requests.Request(method, url, **request).prepare()
    if not is_loopback(urlsplit(prepared.url).hostname):
        raise ValueError(f"{url} is not on loopback.")
    # A bare adapter, unlike a session, reads neither proxies nor CAs from the environment.
    with contextlib.closing(_VerbatimAdapter(url)) as adapter:
        response = adapter.send(prepared, timeout=timeout, verify=str(ca) if ca else True)
        _ = response.content  # Read it while the connection is open.
    response.url = url
    return response


class _VerbatimAdapter(HTTPAdapter):
    """urllib3 rewrites %2f as %2F, which would break a signature over the query."""

    def __init__(self, url):
        super().__init__()
        parts = urlsplit(url)
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self._target = quote(target, safe=string.punctuation)

    def get_connection_with_tls_context(self, *args, **kwargs):
        pool, target = super().get_connection_with_tls_context(*args, **kwargs), self._target

        class Connection(pool.ConnectionCls):
            def putrequest(self, method, _normalised_target, *args, **kwargs):
                super().putrequest(method, target, *args, **kwargs)

        pool.ConnectionCls = Connection
        return pool
