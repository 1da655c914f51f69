"""Browsers at an address of their own."""

from requests.adapters import HTTPAdapter

from tests.kit.browser import Browser


class _From(HTTPAdapter):
    def __init__(self, address):
        self._address = address
        super().__init__()

    def init_poolmanager(self, *arguments, **options):
        super().init_poolmanager(*arguments, source_address=(self._address, 0), **options)


def browser_at(address, headers=(), ca=True):
    browser = Browser(ca)
    browser.headers.update(headers)
    for scheme in ("http://", "https://"):
        browser.http.mount(scheme, _From(address))
    return browser
