"""Password hashing with Argon2id, and the checking of hashes that came from elsewhere."""

import functools
import os
import re
import secrets
import threading
import unicodedata

import argon2

from idp.errors import Problem

MAX_LENGTH = 1024
MAX_BCRYPT_COST = 14
MAX_ARGON2_KIB = 256 * 1024

_BCRYPT = re.compile(r"\$2[aby]\$(0[4-9]|[1-3][0-9])\$[./A-Za-z0-9]{53}")
_ARGON2 = re.compile(
    r"\$argon2(?:id|i|d)\$(?:v=\d\d\$)?m=(\d{1,9}),t=(\d{1,4}),p=(\d{1,3})"
    r"\$[A-Za-z0-9+/]{11,200}\$[A-Za-z0-9+/]{16,200}",
    re.ASCII,
)

# OWASP's recommended cost. The library's default takes five times as long for every sign-in.
_hasher = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
# More hashes at once than there are cores would only add memory.
_cores = threading.BoundedSemaphore(os.cpu_count() or 1)


def check_usable(password: str, min_length: int = 1) -> None:
    if not password:
        raise Problem("The password is empty.")
    if not min_length <= len(password) <= MAX_LENGTH:
        raise Problem(f"A password must have {min_length} to {MAX_LENGTH} characters.")


def is_hash(text: str) -> bool:
    return re.match(r"\$(2[aby]|argon2(id|i|d))\$", text) is not None


def check_hash(text: str) -> None:
    """Anybody can have a hash checked, so its cost must be bounded."""
    if match := _BCRYPT.fullmatch(text):
        is_costly = int(match[1]) > MAX_BCRYPT_COST
    elif match := _ARGON2.fullmatch(text):
        memory, passes, lanes = map(int, match.groups())
        is_costly = memory > MAX_ARGON2_KIB or memory * passes > 4 * MAX_ARGON2_KIB or lanes > 16
    else:
        raise Problem("The password hash is not a whole bcrypt or Argon2 hash.")
    if is_costly:
        raise Problem("The password hash would take too long to check.")


def is_outdated(password_hash: str) -> bool:
    return not password_hash.startswith("$argon2") or _hasher.check_needs_rehash(password_hash)


def hash_password(password: str) -> str:
    with _cores:
        return _hasher.hash(_normal(password))


def verify(password: str, password_hash: str | None) -> bool:
    """With no hash it does the same work, so that timing does not tell which users exist."""
    if not 0 < len(password) <= MAX_LENGTH:
        return False
    against = password_hash or _decoy()
    # Other software hashes a password as it was typed.
    forms = dict.fromkeys([_normal(password), password.encode(errors="surrogateescape")])
    with _cores:
        return any(_matches(form, against) for form in forms) and password_hash is not None


def _matches(password: bytes, password_hash: str) -> bool:
    try:
        if not password_hash.startswith("$2"):
            return _hasher.verify(password_hash, password)
        import bcrypt

        return bcrypt.checkpw(password[:72], password_hash.encode())  # It never read any further.
    except (argon2.exceptions.VerificationError, ValueError):
        return False


def _normal(password: str) -> bytes:
    # Keyboards differ in how they compose an accented letter (NIST SP 800-63B §5.1.1.2).
    return unicodedata.normalize("NFKC", password).encode(errors="surrogateescape")


@functools.cache
def _decoy() -> str:
    return hash_password(secrets.token_hex())
