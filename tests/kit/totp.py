"""An authenticator app, written from RFC 6238 and so independent of the product's library."""

import base64
import hmac


class Phone:
    def __init__(self, idp):
        self._clock = idp.clock

    def code(self, secret=None):
        key = base64.b32decode(secret or self.secret)
        mac = hmac.digest(key, int(self._clock() // 30).to_bytes(8), "sha1")
        at = mac[-1] & 15
        return f"{(int.from_bytes(mac[at : at + 4]) & 0x7FFFFFFF) % 10**6:06}"

    def next_code(self):
        self._clock.advance(30)
        return self.code()

    def enrol(self, browser):
        """From the page with the QR code, to that with the recovery codes."""
        self.secret = browser.page.all("string(//*[@data-secret])").replace(" ", "")
        page = browser.submit("//form[@data-totp]", code=self.code())
        self.recovery_codes = page.all("//ul[@class='codes']//code/text()")
        return self


def enrolled(idp, browser, username="alice"):
    if browser.open(f"{idp.url}/idp/account/factors").asks_for_password:
        browser.sign_in(username)
    return Phone(idp).enrol(browser)
