"""Checks a password against our own users or the directory, and keeps our copy of the latter."""

import contextlib
import itertools
import threading
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from idp import audit
from idp.errors import Problem, Unavailable
from idp.settings import Settings
from idp.users import passwords
from idp.users.directory import Directory, User, check_name

if TYPE_CHECKING:
    from idp.users.ldap import Ldap, Person

LDAP = "ldap"
LOOKED_UP_AT_ONCE = 50


class Authenticator:
    def __init__(self, users: Directory, settings: Settings, home: Path) -> None:
        self._users = users
        self._settings = settings.ldap
        self._home = home
        self._turns = threading.Semaphore(max(settings.server.threads * 3 // 4, 1))

    @cached_property
    def ldap(self) -> "Ldap | None":
        if not self._settings.urls:
            return None
        from idp.users.ldap import Ldap

        return Ldap(self._settings, self._home)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Hashing is slow and a directory may hang. Some threads must stay free for logout."""
        if not self._turns.acquire(blocking=False):
            raise Unavailable("Too many sign-ins are under way.")
        try:
            yield
        finally:
            self._turns.release()

    def authenticate(self, name: str, password: str) -> User | None:
        """Raises Unavailable if it cannot be told whether the password is right."""
        user = self._users.find(name)
        with self.turn():
            is_asked = self.ldap and (user is None or user.source == LDAP) and name.isprintable()
            if self.ldap and is_asked and len(password) <= passwords.MAX_LENGTH:
                person = self.ldap.authenticate(name, password)
                if person and (copy := self._copy(person, name)):
                    return copy
            is_right = passwords.verify(password, (user.password_hash or None) if user else None)
            if not user or not is_right or user.disabled:
                return None
            if passwords.is_outdated(user.password_hash):
                fresh = passwords.hash_password(password)
                with contextlib.suppress(Problem):  # It was changed meanwhile.
                    self._users.replace(
                        [(user, msgspec.structs.replace(user, password_hash=fresh))]
                    )
            return user

    def still_stands(self, user: User) -> bool:
        """For a sign-in with no password, which the directory would otherwise know nothing of."""
        if user.source != LDAP or user.disabled:
            return not user.disabled
        with self.turn():
            found = self.ldap.look_up([user.login]) if self.ldap and user.login else []
        return any(person.id == user.id and not person.disabled for person in found)

    def departures(self) -> Iterator[tuple[User, bool]]:
        """Bring our copies up to date. Yields each who has gone, and whether only disabled."""
        copies = (user for user in self._users.all() if user.source == LDAP and user.login)
        while self.ldap and (page := list(itertools.islice(copies, LOOKED_UP_AT_ONCE))):
            found = {each.id: each for each in self.ldap.look_up([user.login for user in page])}
            for user in page:
                person = found.get(user.id)
                if person and not person.disabled:
                    after = msgspec.structs.replace(user, attributes=person.attributes)
                else:
                    after = user.with_new_stamp()
                with contextlib.suppress(Problem):  # It was changed meanwhile.
                    self._users.replace([(user, after)] * (after != user))
                    if after.stamp != user.stamp:
                        yield user, person is not None
                        # Only now, so that a check that is cut short finds them again.
                        self._users.replace([(after, msgspec.structs.replace(after, login=""))])

    def _copy(self, person: "Person", login: str) -> User | None:
        try:
            check_name(person.name)
        except Problem:
            return None
        for attempts_left in (2, 1, 0):
            before = self._users.find(person.name)
            if before and before.source != LDAP:
                audit.warn("ldap.failed", user=person.name, cause="A local user has that name.")
                return None
            # Under a new name they are still disabled, or still an administrator.
            earlier = before if before and before.id == person.id else self._users.linked(person.id)
            base = earlier or User(name=person.name, id=person.id, source=LDAP)
            after = msgspec.structs.replace(
                base, name=person.name, attributes=person.attributes, login=login
            )
            try:
                if after != before:
                    self._users.replace([(before, after)])
                    self._users.link(person.id, after)
                return None if after.disabled else after
            except Problem as problem:  # The same person is signing in elsewhere.
                if not attempts_left:
                    raise Unavailable(problem.cause) from problem
        return None
