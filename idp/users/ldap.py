"""Asks an LDAP directory, or Active Directory, about people. It follows no referral."""

import contextlib
import ssl
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # It uses pyasn1's older names.
    import ldap3
    from ldap3.core.exceptions import LDAPException
    from ldap3.utils.conv import escape_filter_chars
    from ldap3.utils.dn import parse_dn

from idp import audit, text
from idp.errors import Problem, Unavailable
from idp.settings import LdapSettings
from idp.tokens import digest
from idp.users.directory import MAX_ATTRIBUTE_VALUES, MAX_VALUE_LENGTH, Attributes

T = TypeVar("T")

GROUPS = "groups"

_SUCCESS, _SIZE_LIMIT = 0, 4
# RFC 4511 §A.2: the results that are about the user, and not about the server.
_DENIED = (19, 32, 48, 49, 50, 53)
_LOCKS = ("userAccountControl", "pwdAccountLockedTime", "nsAccountLock")


@dataclass(frozen=True)
class Person:
    dn: str
    # It outlasts a change of name, and a later holder of the name has another.
    id: str
    name: str
    attributes: Attributes
    disabled: bool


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


class Ldap:
    def __init__(self, settings: LdapSettings, home: Path) -> None:
        self._settings = settings
        self._tls = _VerifiedTls(home / settings.ca_file if settings.ca_file else None)
        self._urls = list(settings.urls)
        rules = (rule.partition("=") for rule in settings.attributes)
        self._mapping = [(theirs.strip(), (ours or theirs).strip()) for theirs, _, ours in rules]
        named = (entry.partition(":") for entry in settings.groups)
        self._group_names = {_normal(dn): name.strip() for name, _, dn in named}

    def authenticate(self, login: str, password: str) -> Person | None:
        if not password or not login:  # RFC 4513 §5.1.2: that would be an anonymous bind.
            return None

        def ask(connection: Any) -> Person | None:
            found = self._people(connection, self._filter(login))
            person = found[0] if len(found) == 1 else None
            # Somebody who does not exist costs a bind too, so that the time tells nothing.
            dn = person.dn if person else f"cn=nobody at all,{self._settings.base_dn}"
            connection.user, connection.password = dn, password.encode(errors="replace")
            connection.authentication = ldap3.SIMPLE
            if not connection.bind(read_server_info=False):
                _check(connection, *_DENIED)
                return None
            return person if person and not person.disabled else None

        return self._with_any_server(ask)

    def look_up(self, logins: Sequence[str]) -> list[Person]:
        """Those who are still there. Raises unless a missing one is really gone."""

        def ask(connection: Any) -> list[Person]:
            found = self._people(connection, f"(|{''.join(map(self._filter, logins))})")
            # An account that has lost its rights is told, with success, that there is nobody.
            anybody = self._settings.user_filter.replace("{name}", "*")
            if not found and not self._search(connection, self._settings.base_dn, anybody, [], 1):
                raise Problem("The directory shows no users at all.")
            return found

        return self._with_any_server(ask)

    def _with_any_server(self, ask: Callable[[Any], T]) -> T:
        causes = []
        for url in list(self._urls):
            try:
                with self._connected(url) as connection:
                    return ask(connection)
            except (LDAPException, OSError, Problem) as error:
                causes.append(f"{url}: {text.one_line(str(error))[:200]}")
                audit.warn("ldap.failed", cause=causes[-1])
                self._urls = [*(each for each in self._urls if each != url), url]
        raise Unavailable(f"No directory server could answer. {' '.join(causes)}")

    @contextlib.contextmanager
    def _connected(self, url: str) -> Iterator[Any]:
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
            read_only=True,
            receive_timeout=settings.timeout_seconds,
        )
        try:
            connection.open(read_server_info=False)
            if settings.start_tls and not is_tls and not connection.start_tls(False):
                raise Problem("It refused StartTLS.")
            connection.bind(read_server_info=False)
            _check(connection)
            yield connection
        finally:
            with contextlib.suppress(LDAPException, OSError):
                connection.unbind()
            connection.strategy.close()

    def _filter(self, login: str) -> str:
        return self._settings.user_filter.replace("{name}", escape_filter_chars(login))

    def _people(self, connection: Any, query: str) -> list[Person]:
        settings = self._settings
        wanted = [settings.id_attribute, settings.name_attribute, "memberOf", *_LOCKS]
        wanted += [theirs for theirs, _ in self._mapping]
        entries = self._search(connection, settings.base_dn, query, wanted)
        return [self._person(connection, entry["dn"], entry["raw_attributes"]) for entry in entries]

    def _person(self, connection: Any, dn: str, raw: Any) -> Person:
        def values(name: str) -> list[str]:
            decoded = (value.decode(errors="replace") for value in raw.get(name) or [])
            return [text.one_line(value)[:MAX_VALUE_LENGTH] for value in decoded]

        settings = self._settings
        ids, names = raw.get(settings.id_attribute), values(settings.name_attribute)
        if not ids or not names:
            raise Problem(
                f"{dn} shows no {settings.id_attribute}, or no {settings.name_attribute}."
            )
        group_dns = values("memberOf")
        if settings.group_filter:
            query = settings.group_filter.replace("{dn}", "\0").replace("{name}", "\1")
            query = query.translate({0: escape_filter_chars(dn), 1: escape_filter_chars(names[0])})
            base = settings.group_base_dn or settings.base_dn
            group_dns = [group["dn"] for group in self._search(connection, base, query, [])]

        attributes = {ours: values(theirs) for theirs, ours in self._mapping}
        attributes[GROUPS] = sorted({*filter(None, map(self._group_name, group_dns))})
        control, locked_at, lock = ("".join(values(name)[:1]) for name in _LOCKS)
        return Person(
            dn=dn,
            id=digest("ldap", ids[0].hex()),
            name=min(names),
            attributes={k: v[:MAX_ATTRIBUTE_VALUES] for k, v in attributes.items() if v},
            # A lock for wrong passwords does not count: a stranger could bring it about.
            disabled=bool(control.isdigit() and int(control) & 2)
            or locked_at == "000001010000Z"
            or lock.lower() == "true",
        )

    def _group_name(self, dn: str) -> str:
        if self._group_names:
            return self._group_names.get(_normal(dn), "")
        base = _normal(self._settings.group_base_dn or self._settings.base_dn)
        parts = _normal(dn)
        return str(parse_dn(dn)[0][1]) if parts and parts[-len(base) :] == base else ""

    def _search(
        self, connection: Any, base: str, query: str, wanted: list[str], limit: int = 0
    ) -> list[Any]:
        seconds = self._settings.timeout_seconds
        connection.search(
            base, query, attributes=wanted or ["1.1"], size_limit=limit, time_limit=seconds
        )
        _check(connection, *[_SIZE_LIMIT] * bool(limit))
        return [each for each in connection.response or [] if each["type"] == "searchResEntry"]


def _check(connection: Any, *also: int) -> None:
    if connection.result["result"] not in (_SUCCESS, *also):
        raise Problem(f"It answered {connection.result['description']}.")


def _normal(dn: str) -> tuple[tuple[str, str], ...]:
    try:
        return tuple(
            (kind.lower(), value.lower()) for kind, value, _ in parse_dn(dn.strip(), strip=True)
        )
    except LDAPException:
        return ()
