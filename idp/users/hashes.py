"""The password hashes that other software writes: which we can check, and what the rest are."""

import base64
import hashlib
import hmac
import re
from collections.abc import Callable

import argon2

from idp.common.errors import Problem

# Anybody can have a hash checked, so each limit holds that to a second or two.
MAX_BCRYPT_COST = 14
MAX_MEMORY = 256 * 1024 * 1024
MAX_PBKDF2_ROUNDS = 3_000_000
MAX_SHA_CRYPT_ROUNDS = 1_000_000
MAX_PHPASS_COST = 19
# The crypt family hashes the whole password again in every round.
MAX_CRYPT_PASSWORD_BYTES = 256
MAX_LENGTH = 1024

Verifier = Callable[[bytes], bool]


class UnknownHash(Problem):
    """A hash of a kind that we cannot check."""

    def __init__(self, kind: str) -> None:
        super().__init__(f"The password is {kind}, which cannot be checked here.")
        self.kind = kind


def verifier(text: str) -> Verifier:
    """What tells whether a password is the one. A broken, costly or unknown hash is a Problem."""
    bare = _WRAPPER.sub("", text)
    if kind := _other_kind(bare):
        raise UnknownHash(kind)
    for name, start, read in _SCHEMES:
        if re.match(start, bare):
            try:
                return read(bare if len(bare) <= MAX_LENGTH else "")
            except ValueError as error:
                raise Problem(f"The password hash is not a whole {name} hash.") from error
    raise UnknownHash(_possible_kind(bare) or "a hash of an unknown kind")


def is_evident(text: str) -> bool:
    """Whether it is marked as a hash of a kind that has a name, so that nobody chose it."""
    starts = (start for _, start, _ in _SCHEMES if start not in (_DES, _LONG_DES))
    is_marked = any(re.match(start, text) for start in starts)
    return bool(is_marked or _WRAPPER.match(text) or _other_kind(text))


def unlocked(text: str) -> str:
    """Without the mark that locks an account: see shadow(5)."""
    return re.sub(r"(?i)^(\{crypt\})?(?:!+|\*LK\*|\*LOCKED\*|\*(?=[${]))", r"\1", text)


def resembled(text: str) -> str:
    """The kind of hash that this may be, though it may also be a password. Empty if none."""
    if is_evident(text):
        return "a hash"
    if re.fullmatch(r"([A-Z]?[a-z]{3,}+)++\d*", text) and not _HEX_DIGEST.search(text):
        return ""  # Words, such as Welcome123456, which would otherwise pass for DES.
    if re.match(f"{_DES}|{_LONG_DES}", text):
        return "a DES crypt hash"
    return _possible_kind(text)


def _other_kind(text: str) -> str:
    return next((kind for start, kind in _OTHERS.items() if re.match(start, text)), "")


def _possible_kind(text: str) -> str:
    if tag := re.match(r"\{[\w@.-]{2,32}\}(?=.)|\$[\w-]{1,24}[$,](?=\S{12})", text):
        return f"a hash of the kind {tag[0]}"
    if digits := _HEX_DIGEST.search(text):
        return f"a bare hex digest ({_DIGEST_SIZES.get(len(digits[0]) // 2, 'of unknown kind')})"
    is_padded = re.fullmatch(r"[\w+/-]{22,}={1,2}(:.*)?", text, re.ASCII)
    is_random = re.fullmatch(r"(?=.*\d)(?=.*[A-Z])(?=.*[a-z])[A-Za-z0-9+/]{27,}", text)
    if is_padded or is_random or re.fullmatch(r"(?=.*\d)(?=.*[A-Z])[\w-]{43}", text):
        return "a bare base64 digest"
    if re.search(r"[$:}][\w+/.=-]{22}", text):
        return "a hash of an unknown kind"
    return ""


def _fields(pattern: str, text: str) -> tuple[str, ...]:
    if match := re.fullmatch(pattern, text, re.ASCII):
        return match.groups()
    raise ValueError


def _bound(is_affordable: bool) -> None:
    if not is_affordable:
        raise Problem("The password hash would take too long to check.")


def _from_base64(text: str) -> bytes:
    """Padded or not, and with crypt's "." for "+"."""
    bare = text.replace(".", "+").rstrip("=")
    return base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True)


def _argon2(text: str) -> Verifier:
    encoded, *costs = _fields(
        r"(?:argon2)?(\$argon2(?:id|i|d)\$(?:v=\d\d\$)?m=(\d{1,9}),t=(\d{1,4}),p=(\d{1,3})"
        r"\$[A-Za-z0-9+/]{11,200}\$[A-Za-z0-9+/]{16,200})",
        text,
    )
    kib, passes, lanes = map(int, costs)
    _bound(kib * 1024 <= MAX_MEMORY and kib * 1024 * passes <= 4 * MAX_MEMORY and lanes <= 16)

    def verify(password: bytes) -> bool:
        try:
            return argon2.PasswordHasher().verify(encoded, password)
        except argon2.exceptions.VerificationError:
            return False

    return verify


def _bcrypt(text: str) -> Verifier:
    import bcrypt

    django, encoded, cost = _fields(
        r"(bcrypt\$|bcrypt_sha256\$|)(\$2[aby]\$(0[4-9]|[1-3]\d)\$[./A-Za-z0-9]{53})", text
    )
    _bound(int(cost) <= MAX_BCRYPT_COST)

    def verify(password: bytes) -> bool:
        if django == "bcrypt_sha256$":
            password = hashlib.sha256(password).hexdigest().encode()
        return bcrypt.checkpw(password[:72], encoded.encode())  # It never read any further.

    return verify


def _passlib(scheme: str, max_rounds: int = 0) -> Callable[[str], Verifier]:
    def read(text: str) -> Verifier:
        from passlib.registry import get_crypt_handler

        handler = get_crypt_handler(scheme)
        parsed = handler.from_string(text)
        if not parsed.checksum:
            raise ValueError
        _bound(not max_rounds or parsed.rounds <= max_rounds)
        return lambda password: (
            len(password) <= MAX_CRYPT_PASSWORD_BYTES and handler.verify(password, text)
        )

    return read


def _ldap_digest(text: str) -> Verifier:
    """RFC 2307 §5.3, and the salted and SHA-2 schemes that OpenLDAP adds."""
    salted, digest, value = _fields(r"(?i)\{(S?)(MD5|SHA|SHA256|SHA512)\}([\w+/=]+)", text)
    name = digest.lower() if digest.upper() != "SHA" else "sha1"
    if salted:
        return _passlib(f"ldap_salted_{name}")(f"{{S{digest.upper()}}}{value}")
    is_hex = len(value) == 2 * hashlib.new(name).digest_size  # As Spring and Dovecot write it.
    return _passlib(f"hex_{name}")(value if is_hex else _from_base64(value).hex())


def _pbkdf2(digest: str, rounds: int, salt: bytes, key: bytes) -> Verifier:
    """Through hashlib, since passlib takes only one length of key for each digest."""
    if len(key) < 16 or not rounds:
        raise ValueError
    _bound(rounds <= MAX_PBKDF2_ROUNDS)
    # RFC 8018 §5.2: each further block of the key costs all the rounds again.
    block = key[: hashlib.new(digest).digest_size]
    return lambda password: hmac.compare_digest(
        hashlib.pbkdf2_hmac(digest, password, salt, rounds, len(block)), block
    )


def _modular_pbkdf2(text: str) -> Verifier:
    digest, rounds, salt, key = _fields(
        r"(?i)[{$]pbkdf2(?:-(sha1|sha256|sha512))?[}$](\d+)\$([^$]+)\$([^$]+)", text
    )
    return _pbkdf2((digest or "sha1").lower(), int(rounds), _from_base64(salt), _from_base64(key))


def _django_pbkdf2(text: str) -> Verifier:
    digest, rounds, salt, key = _fields(r"pbkdf2_(sha1|sha256)\$(\d+)\$([^$]+)\$([^$]+=)", text)
    return _pbkdf2(digest, int(rounds), salt.encode(), _from_base64(key))


def _werkzeug_pbkdf2(text: str) -> Verifier:
    digest, rounds, salt, key = _fields(r"pbkdf2:(sha1|sha256|sha512):(\d+)\$([^$]+)\$(\w+)", text)
    return _pbkdf2(digest, int(rounds), salt.encode(), bytes.fromhex(key))


def _spring_pbkdf2(text: str) -> Verifier:
    """It records no parameters. The salt's length tells the defaults from 5.8 on from the older."""
    salt, key = map(bytes.fromhex, _fields(r"\{[^}]+\}(\w{16}|\w{32})(\w{64})", text))
    digest, rounds = ("sha1", 185_000) if len(salt) == 8 else ("sha256", 310_000)
    return _pbkdf2(digest, rounds, salt, key)


def _scrypt(n: int, r: int, p: int, salt: bytes, key: bytes) -> Verifier:
    if len(key) < 16 or n < 2 or n.bit_count() != 1 or not r or not p:  # RFC 7914 §2
        raise ValueError
    _bound(128 * n * r <= MAX_MEMORY and 128 * n * r * p <= 2 * MAX_MEMORY and r * p <= 1024)
    return lambda password: hmac.compare_digest(
        hashlib.scrypt(password, salt=salt, n=n, r=r, p=p, maxmem=2 * MAX_MEMORY, dklen=len(key)),
        key,
    )


def _modular_scrypt(text: str) -> Verifier:
    log_n, r, p, salt, key = _fields(r"\$scrypt\$ln=(\d\d?),r=(\d+),p=(\d+)\$(.+)\$(.+)", text)
    return _scrypt(2 ** int(log_n), int(r), int(p), _from_base64(salt), _from_base64(key))


def _django_scrypt(text: str) -> Verifier:
    n, salt, r, p, key = _fields(r"scrypt\$(\d+)\$([^$]+)\$(\d+)\$(\d+)\$([^$]+=)", text)
    return _scrypt(int(n), int(r), int(p), salt.encode(), _from_base64(key))


def _werkzeug_scrypt(text: str) -> Verifier:
    n, r, p, salt, key = _fields(r"scrypt:(\d+):(\d+):(\d+)\$([^$]+)\$(\w+)", text)
    return _scrypt(int(n), int(r), int(p), salt.encode(), bytes.fromhex(key))


def _spring_scrypt(text: str) -> Verifier:
    costs, salt, key = _fields(r"\{[^}]+\}\$([0-9a-f]{5,6})\$([^$]+)\$([^$]+)", text)
    log_n, r, p = bytes.fromhex(costs.zfill(6))
    return _scrypt(2**log_n, r, p, _from_base64(salt), _from_base64(key))


# What OpenLDAP, Dovecot and Spring put before a hash that names its own scheme.
_WRAPPER = re.compile(r"(?i)^\{((\w+-)?crypt|bcrypt|ldap|argon2(id?|@\w+)?)\}")
_HEX_DIGEST = re.compile("[0-9a-fA-F]{32,}")
# DES crypt has no mark. Its long form, which slappasswd may write, adds a block for each 8 bytes.
_DES_BLOCK = "[./0-9A-Za-z]{10}[.26AEIMQUYcgkosw]"
_DES = f"[./0-9A-Za-z]{{2}}{_DES_BLOCK}$"
_LONG_DES = f"[./0-9A-Za-z]{{2}}({_DES_BLOCK}){{2,16}}$"

# Each has its name, how it begins, and its reader. The first that fits is taken.
_SCHEMES: tuple[tuple[str, str, Callable[[str], Verifier]], ...] = (
    ("Argon2", r"(argon2)?\$argon2(id|i|d)\$", _argon2),
    ("bcrypt", r"(bcrypt(_sha256)?\$)?\$2[aby]\$", _bcrypt),
    ("MD5 crypt", r"\$1\$", _passlib("md5_crypt")),
    ("SHA-256 crypt", r"\$5\$", _passlib("sha256_crypt", MAX_SHA_CRYPT_ROUNDS)),
    ("SHA-512 crypt", r"\$6\$", _passlib("sha512_crypt", MAX_SHA_CRYPT_ROUNDS)),
    ("DES crypt", _DES, _passlib("des_crypt")),
    ("DES crypt", _LONG_DES, _passlib("bigcrypt")),
    ("htpasswd MD5", r"\$apr1\$", _passlib("apr_md5_crypt")),
    ("phpass", r"\$[PH]\$", _passlib("phpass", MAX_PHPASS_COST)),
    ("LDAP", r"(?i)\{S?(MD5|SHA|SHA256|SHA512)\}", _ldap_digest),
    ("Atlassian", r"\{PKCS5S2\}", _passlib("atlassian_pbkdf2_sha1")),
    ("Spring PBKDF2", r"\{pbkdf2(@SpringSecurity_v5_8)?\}[^$]*$", _spring_pbkdf2),
    ("Spring scrypt", r"\{scrypt(@SpringSecurity_v5_8)?\}", _spring_scrypt),
    ("PBKDF2", r"(?i)[{$]pbkdf2(-sha(1|256|512))?[}$]", _modular_pbkdf2),
    ("scrypt", r"\$scrypt\$", _modular_scrypt),
    ("Django PBKDF2", r"pbkdf2_sha(1|256)\$", _django_pbkdf2),
    ("Django scrypt", r"scrypt\$", _django_scrypt),
    ("Django SHA-1", r"sha1\$\w*\$", _passlib("django_salted_sha1")),
    ("Django MD5", r"md5\$\w*\$", _passlib("django_salted_md5")),
    ("Werkzeug PBKDF2", r"pbkdf2:sha(1|256|512)\b", _werkzeug_pbkdf2),
    ("Werkzeug scrypt", r"scrypt:\d", _werkzeug_scrypt),
)

# How the kinds that we cannot check begin.
_OTHERS = {
    r"\$g?y\$\w+\$": "a yescrypt hash ($y$)",
    r"\$7\$\S{40}": "a scrypt crypt hash ($7$)",
    r"\$2x?\$\d\d\$": "a hash from a faulty bcrypt ($2$ or $2x$)",
    r"\$S\$\S{40}": "a Drupal hash ($S$)",
    r"\$wp\$2": "a WordPress hash ($wp$)",
    r"(?i)\$3\$\$|\$NT\$|\{NT(LM|HASH)?\}|[0-9a-f]{32}:[0-9a-f]{32}:*$": "an NT hash",
    r"(?i)\{(SASL|KERBEROS|K5KEY|UNIX)\}": "a pointer to another server ({SASL} or the like)",
    r"\{PBKDF2_SHA256\}": "a 389 Directory Server hash ({PBKDF2_SHA256})",
    r"\{sha256\}\w{80}$|\{(MD[45]|SHA-\d+)\}\{": "an old Spring hash ({sha256} or the like)",
    r"sha(224|256|384|512)\$\w+\$": "an old Werkzeug hash (sha256$ or the like)",
    r"AQAAAA[\w+/]{60}": "an ASP.NET Identity hash",
    r"\*[0-9A-F]{40}$": "a MySQL hash",
    r"md5[0-9a-f]{32}$|SCRAM-SHA-\d+\$": "a PostgreSQL hash",
    r"_[./0-9A-Za-z]{3}\.[./0-9A-Za-z]{15}$": "a BSD crypt hash",
}
_DIGEST_SIZES = {16: "MD5, or an NT hash", 20: "SHA-1", 32: "SHA-256", 48: "SHA-384", 64: "SHA-512"}
