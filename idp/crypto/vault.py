"""Encrypts the few secrets that must be kept in the store and read back, so a dump shows none."""

import base64
import hmac

from cryptography.fernet import Fernet, InvalidToken

from idp.common.errors import Problem


class Vault:
    def __init__(self, secret: bytes) -> None:
        self._fernet = Fernet(base64.urlsafe_b64encode(hmac.digest(secret, b"vault", "sha256")))

    def lock(self, plain: str) -> str:
        return self._fernet.encrypt(plain.encode()).decode()

    def open(self, locked: str) -> str:
        try:
            return self._fernet.decrypt(locked).decode()
        except InvalidToken as error:
            remedy = "Restore config/keys/pairwise.secret."
            raise Problem("A stored secret cannot be decrypted.", remedy) from error
