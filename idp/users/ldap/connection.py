"""Connections to the directory's servers. TLS is always verified, and no referral is followed."""

import contextlib
import re
import ssl
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # It uses pyasn1's older names.
    import ldap3
    from ldap3.core.exceptions import LDAPException
    from ldap3.utils.conv import escape_bytes, escape_filter_chars

from idp.common import audit, text
from idp.common.errors import Problem, Unavailable
from idp.config.settings import LdapSettings
from idp.users.ldap.entry import Entry
from idp.users.ldap.person import StalePassword

T = TypeVar("T")

# Active Directory gives no more than 1,000 entries at once.
PAGE = 500
SOME = 20

# RFC 4511 §A.2
_SUCCESS, _SIZE_LIMIT, _COMPARE_FALSE, _COMPARE_TRUE = 0, 4, 5, 6
_REFERRAL, _ADMIN_LIMIT, _UNDEFINED_TYPE = 10, 11, 17
_NO_SUCH_OBJECT, _NO_ACCESS, _BUSY, _UNAVAILABLE = 32, 50, 51, 52
# The results of a bind that are about the user, and not about the server.
_DENIED = (19, 32, 48, 49, 50, 53)

_PAGED_RESULTS = "1.2.840.113556.1.4.319"
_PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"
# draft-behera-ldap-password-policy §6.2: a response that holds only the error passwordExpired.
_POLICY_SAYS_EXPIRED = bytes.fromhex("3003810100")


class TooMany(Problem):
    """More entries match than the server will give to the bind account."""


def escaped(value: str | bytes) -> str:
    """RFC 4515 §3: fit to stand in a filter."""
    return str(escape_bytes(value) if isinstance(value, bytes) else escape_filter_chars(value))


class Connection:
    def __init__(self, connection: Any, timeout: int) -> None:
        self._connection = connection
        self._timeout = timeout
        self._not_in_schema: set[str] = set()

    def search(
        self, base: str, query: str, wanted: Sequence[str] = (), limit: int = 0
    ) -> list[Entry]:
        """All that match, or as many as `limit`. Anything less is an error."""
        if limit:
            return self._whole(self._search(base, query, wanted, _SIZE_LIMIT, size_limit=limit))
        entries: list[Entry] = []
        cookie = None
        while True:
            entries += self._search(base, query, wanted, paged_size=PAGE, paged_cookie=cookie)
            paging = self._control(_PAGED_RESULTS)
            if not (cookie := paging and paging["cookie"]):
                return self._whole(entries)

    def search_if_allowed(self, base: str, query: str, wanted: Sequence[str] = ()) -> list[Entry]:
        """Some that match, from a part of the tree that may be closed to the bind account."""
        closed = _NO_SUCH_OBJECT, _NO_ACCESS, _SIZE_LIMIT, _REFERRAL, _ADMIN_LIMIT
        return self._search(base, query, wanted, *closed, size_limit=SOME)

    def read(
        self, dn: str, wanted: Sequence[str] = (), query: str = "(objectClass=*)"
    ) -> Entry | None:
        closed = _NO_SUCH_OBJECT, _NO_ACCESS, _REFERRAL
        found = self._whole(self._search(dn, query, wanted, *closed, search_scope=ldap3.BASE))
        return found[0] if found else None

    def is_withheld(self, dn: str, attribute: str, example: str) -> bool:
        """Whether an attribute that a search left out is hidden, rather than absent.

        A search does not tell the two apart, but a comparison does (RFC 4511 §4.10).
        """
        if attribute in self._not_in_schema:
            return False
        self._connection.compare(dn, attribute, example)
        result = self._connection.result["result"]
        if result in (_BUSY, _UNAVAILABLE):
            self._check()
        if result == _UNDEFINED_TYPE:
            self._not_in_schema.add(attribute)
        if result == _COMPARE_FALSE:  # Some servers say so of an absent one too.
            return self.read(dn, query=f"({attribute}=*)") is not None
        return result in (_COMPARE_TRUE, _NO_ACCESS)

    def bind(self, dn: str, password: str) -> bool:
        """Whether the password is right. The connection is of no use afterwards."""
        connection = self._connection
        connection.user, connection.password = dn, password.encode(errors="replace")
        connection.authentication = ldap3.SIMPLE
        if connection.bind(read_server_info=False, controls=[(_PASSWORD_POLICY, False, None)]):
            return True
        self._check(*_DENIED)
        # Both kinds of server give these reasons only once they have found the password right.
        if reason := re.search(r"\bdata (532|773),", connection.result["message"] or ""):
            raise StalePassword(has_expired=reason[1] == "532")
        if self._control(_PASSWORD_POLICY) == _POLICY_SAYS_EXPIRED:
            raise StalePassword(has_expired=True)
        return False

    def _search(
        self, base: str, query: str, wanted: Sequence[str], *tolerated: int, **options: Any
    ) -> list[Entry]:
        self._connection.search(
            base, query, attributes=[*wanted] or ["1.1"], time_limit=self._timeout, **options
        )
        self._check(*tolerated)
        return [
            Entry(each["dn"], {k.lower(): [*v] for k, v in each["raw_attributes"].items() if v})
            for each in self._connection.response or []
            if each["type"] == "searchResEntry"
        ]

    def _whole(self, entries: list[Entry]) -> list[Entry]:
        return [
            Entry(entry.dn, dict(self._all_values(entry, name) for name in entry.attributes))
            for entry in entries
        ]

    def _all_values(self, entry: Entry, name: str) -> tuple[str, list[bytes]]:
        """MS-ADTS §3.1.1.3.1.3.3: many values come in parts, named like member;range=0-1499."""
        attribute, values = name.partition(";range=")[0], [*entry.raw(name)]
        while re.search(";range=[0-9]+-[0-9]+$", name):
            wanted = f"{attribute};range={len(values)}-*"
            found = self._search(entry.dn, "(objectClass=*)", [wanted], search_scope=ldap3.BASE)
            parts = found[0].attributes if found else {}
            if not (name := next((k for k in parts if k.startswith(wanted[:-1])), "")):
                raise Problem(f"It gave only some values of {attribute}.")
            values += parts[name]
        return attribute, values

    def _control(self, oid: str) -> Any:
        return (self._connection.result.get("controls") or {}).get(oid, {}).get("value")

    def _check(self, *tolerated: int) -> None:
        if (result := self._connection.result["result"]) not in (_SUCCESS, *tolerated):
            kind = TooMany if result == _SIZE_LIMIT else Problem
            raise kind(f"It answered {self._connection.result['description']}.")


class Servers:
    def __init__(self, settings: LdapSettings, home: Path) -> None:
        self._settings = settings
        self._tls = _VerifiedTls(home / settings.ca_file if settings.ca_file else None)
        self._urls = list(settings.urls)

    def ask(self, question: Callable[[Connection], T]) -> T:
        """The first server's answer. One that fails goes to the end of the list."""
        causes = []
        for url in list(self._urls):
            try:
                with self._connected(url) as connection:
                    return question(connection)
            except (LDAPException, OSError, Problem) as error:
                causes.append(f"{url}: {text.one_line(str(error))[:200]}")
                audit.warn("ldap.failed", cause=causes[-1])
                self._urls = [*(each for each in self._urls if each != url), url]
        raise Unavailable(f"No directory server could answer. {' '.join(causes)}")

    @contextlib.contextmanager
    def _connected(self, url: str) -> Iterator[Connection]:
        settings, parts = self._settings, urlsplit(url)
        is_tls = parts.scheme == "ldaps"
        server = ldap3.Server(
            parts.hostname,
            parts.port,
            use_ssl=is_tls,
            tls=self._tls,
            get_info=ldap3.NONE,
            connect_timeout=settings.timeout_seconds,
        )
        connection = ldap3.Connection(
            server,
            settings.bind_dn or None,
            settings.bind_password.encode() or None,
            auto_referrals=False,
            auto_escape=False,
            # Its own ranged retrieval does not look at whether each part arrived.
            auto_range=False,
            check_names=False,
            return_empty_attributes=False,
            read_only=True,
            receive_timeout=settings.timeout_seconds,
        )
        try:
            connection.open(read_server_info=False)
            if settings.start_tls and not is_tls and not connection.start_tls(False):
                raise Problem("It refused StartTLS.")
            if not connection.bind(read_server_info=False):
                raise Problem(f"It answered {connection.result['description']}.")
            yield Connection(connection, settings.timeout_seconds)
        finally:
            with contextlib.suppress(LDAPException, OSError):
                connection.unbind()
            connection.strategy.close()


class _VerifiedTls(ldap3.Tls):  # type: ignore[misc]
    """ldap3 matches the host's name by code of its own. This leaves it to the standard library."""

    def __init__(self, ca_file: Path | None) -> None:
        super().__init__()
        try:
            self._context = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise Problem(
                f"Cannot use ldap.ca_file: {error.strerror}.", f"See {ca_file}."
            ) from error

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        host = connection.server.host
        connection.socket = self._context.wrap_socket(connection.socket, server_hostname=host)
