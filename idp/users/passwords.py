"""Password hashing with Argon2id."""

import functools
import os
import secrets
import threading
import unicodedata

import argon2

from idp.errors import Problem

MAX_LENGTH = 1024

# OWASP's recommended cost. The library's default takes five times as long for every sign-in.
_hasher = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
# More hashes at once than there are cores would only add memory.
_cores = threading.BoundedSemaphore(os.cpu_count() or 1)


def check_usable(password: str, min_length: int = 1) -> None:
    if not password:
        raise Problem("The password is empty.")
    if not min_length <= len(password) <= MAX_LENGTH:
        raise Problem(f"A password must have {min_length} to {MAX_LENGTH} characters.")


def hash_password(password: str) -> str:
    with _cores:
        return _hasher.hash(_normal(password))


def verify(password: str, password_hash: str | None) -> bool:
    """With no hash it does the same work, so that timing does not tell which users exist."""
    if not 0 < len(password) <= MAX_LENGTH:
        return False
    against = password_hash or _decoy()
    try:
        with _cores:
            return _hasher.verify(against, _normal(password)) and password_hash is not None
    except (argon2.exceptions.VerificationError, argon2.exceptions.InvalidHashError):
        return False


def _normal(password: str) -> bytes:
    # Keyboards differ in how they compose an accented letter (NIST SP 800-63B §5.1.1.2).
    return unicodedata.normalize("NFKC", password).encode(errors="surrogateescape")


@functools.cache
def _decoy() -> str:
    return hash_password(secrets.token_hex())
