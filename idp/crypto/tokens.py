"""Random values, their digests, and records that are entrusted to the browser."""

import hashlib
import hmac
import secrets
import time
import zlib
from functools import lru_cache
from typing import TypeVar

import msgspec
from itsdangerous import BadData, Signer, base64_decode, base64_encode

from idp.common.clock import Clock

T = TypeVar("T")

# A sealed record must fit in a URL, and JSON's escapes can make text six times as long.
_COMPRESS_FROM = 1024
_ENVELOPE = msgspec.json.Decoder(tuple[int, msgspec.Raw])


def new_token() -> str:
    """160 random bits, as SAML Core §1.3.4 recommends."""
    return secrets.token_hex(20)


def digest(*parts: str) -> str:
    """A fixed-size name for these strings: fit for a key, and no clue to a random secret."""
    return hashlib.sha256(_joined(parts)).hexdigest()[:40]


def keyed_digest(key: bytes, *parts: str) -> str:
    return hmac.digest(key, _joined(parts), "sha256").hex()[:40]


def same(first: str, second: str) -> bool:
    return hmac.compare_digest(first.encode(), second.encode())


def _joined(parts: tuple[str, ...]) -> bytes:
    # Lengths keep ("ab", "c") apart from ("a", "bc"). Stored keys depend on this format.
    return "".join([f"{len(part)}:{part}" for part in parts]).encode(errors="backslashreplace")


class Sealer:
    """Signs a record so that a URL, form or cookie can hold it. It is readable, not secret.

    What precedes sign-in travels this way, so that strangers cannot make the store grow.
    """

    def __init__(self, secret: bytes, clock: Clock = time.time) -> None:
        self._secret = secret
        self._clock = clock
        self._signer = lru_cache(maxsize=64)(self._make_signer)
        # A browser sends its cookie again within moments, at each step of a logout.
        self._recently_unsealed = lru_cache(maxsize=256)(self._unseal)

    def seal(self, record: object, lifetime: float, context: str = "") -> str:
        """It opens only with the same `context`, which it does not carry."""
        payload = msgspec.json.encode((int(self._clock() + lifetime), record))
        if len(payload) >= _COMPRESS_FROM:
            payload = zlib.compress(payload)
        return self._signer(type(record).__name__, context).sign(base64_encode(payload)).decode()

    def open(self, token: str, kind: type[T], context: str = "", *, grace: float = 0) -> T | None:
        """The record, or None if the token is forged, expired or holds another kind of record."""
        unseal = self._recently_unsealed if len(token) < _COMPRESS_FROM else self._unseal
        try:
            expires_at, record = unseal(token, kind.__name__, context)
            is_current = self._clock() < expires_at + grace
            return msgspec.json.decode(record, type=kind) if is_current else None
        except (BadData, msgspec.DecodeError):
            return None

    def _unseal(self, token: str, kind: str, context: str) -> tuple[int, msgspec.Raw]:
        payload = base64_decode(self._signer(kind, context).unsign(token))
        return _ENVELOPE.decode(payload if payload.startswith(b"[") else zlib.decompress(payload))

    def _make_signer(self, kind: str, context: str) -> Signer:
        salt = f"{kind}:{digest(context)}" if context else kind
        key = Signer(
            self._secret, salt, key_derivation="hmac", digest_method=hashlib.sha256
        ).derive_key()
        return Signer(key, key_derivation="none", digest_method=hashlib.sha256)
