"""A passkey in software, for a client that runs no scripts."""

import hashlib
import json
import secrets

from cryptography.hazmat.primitives.asymmetric import ed25519

from tests.kit.browser import Browser
from tests.kit.oidc_app import encode

_FORM = "//form[@data-options]"
_PRESENT_AND_VERIFIED, _WITH_KEY = 0x05, 0x40
# In CBOR: the COSE key {1: OKP, 3: EdDSA, -1: Ed25519, -2: ...}, and an empty attestation.
_KEY = bytes.fromhex("a4 0101 0327 2006 21 5820")
_ATTESTATION = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"


class Passkey:
    """Each method takes a form's data-options, and returns the value for its `credential`."""

    def __init__(self, origin):
        self._origin, self._id = origin, secrets.token_bytes(16)
        self._key = ed25519.Ed25519PrivateKey.generate()

    def create(self, options):
        self._user = options["user"]["id"]
        data = _head(options["rp"]["id"], _PRESENT_AND_VERIFIED | _WITH_KEY)
        data += bytes(16) + len(self._id).to_bytes(2) + self._id
        data += _KEY + self._key.public_key().public_bytes_raw()
        attestation = encode(_ATTESTATION + bytes([len(data)]) + data)
        return self._credential(self._about("create", options), attestationObject=attestation)

    def use(self, options):
        data, about = _head(options["rpId"], _PRESENT_AND_VERIFIED), self._about("get", options)
        signature = encode(self._key.sign(data + hashlib.sha256(about).digest()))
        return self._credential(
            about, authenticatorData=encode(data), signature=signature, userHandle=self._user
        )

    def _about(self, kind, options):
        about = {"type": f"webauthn.{kind}", "challenge": options["challenge"]}
        return json.dumps(about | {"origin": self._origin}).encode()

    def _credential(self, about, **response):
        names = {"id": encode(self._id), "rawId": encode(self._id), "type": "public-key"}
        return json.dumps(names | {"response": response | {"clientDataJSON": encode(about)}})


def with_passkey(idp, browser):
    """Add one for the user who is signed in. The deployment needs host="localhost"."""
    passkey = Passkey(idp.url)
    browser.open(f"{idp.url}/idp/account/factors")
    browser.submit(_FORM, credential=passkey.create(_options(browser)))
    return passkey


def by_passkey(idp, passkey):
    """A new browser, which has tried to sign in with it."""
    browser = Browser()
    browser.open(f"{idp.url}/idp/login")
    browser.submit(_FORM, credential=passkey.use(_options(browser)))
    return browser


def _options(browser):
    return json.loads(browser.page.all(f"string({_FORM}/@data-options)"))


def _head(site, flags):
    return hashlib.sha256(site.encode()).digest() + bytes([flags]) + bytes(4)
