"""Keeps our record of each directory user in step with the directory, and goes by their id."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from msgspec.structs import replace

from idp.common import audit
from idp.common.errors import Problem, Unavailable
from idp.users.directory import LDAP, MAX_NAME_LENGTH, Directory, User, check_name, folded
from idp.users.ldap.person import Person

if TYPE_CHECKING:
    from idp.users.ldap.client import Ldap

LOOKED_UP_AT_ONCE = 50

# The causes that a change can give its logout.
REMOVED, DISABLED, PASSWORD_CHANGED = "user-removed", "user-disabled", "password-changed"
GROUP_LOST, RENAMED = "group-lost", "user-renamed"


class Copies:
    def __init__(self, users: Directory, ldap: "Ldap", sign_out: Callable[[User], None]) -> None:
        """`sign_out` makes the logout that a user's record says is owed."""
        self._users = users
        self._ldap = ldap
        self._sign_out = sign_out

    def signed_in(self, person: Person, login: str) -> User | None:
        """Our record of somebody who has given their password. None if they cannot have one."""
        for attempts_left in (2, 1, 0):
            try:
                user = self._update(self._users.find_by_id(person.id), person, login)
                return user if user and user.name == person.name else None
            except Unavailable:
                raise
            except Problem as problem:  # The same person is signing in elsewhere.
                if not attempts_left:
                    raise Unavailable(problem.cause) from problem
        return None

    def refreshed(self, user: User) -> User | None:
        """The record as the directory has it now. None if they may not sign in."""
        person = self._ldap.look_up([user]).get(user.id)
        if person and person.may_sign_in:
            return self.signed_in(person, user.login or person.name)
        with contextlib.suppress(
            Problem
        ):  # It was changed meanwhile, and the check will see to it.
            self._update(user, person)
        return None

    def check(self) -> Iterator[tuple[User, str]]:
        """Bring every record up to date. Yields each user who is shut out now, and why."""
        present = (u for u in self._users.all() if u.source == LDAP and (u.login or u.owed_logout))
        for user, person in self._looked_up(present):
            try:
                self._update(user, person)
            except Unavailable:
                raise
            except Problem:  # It was changed meanwhile, and the next check will find it so.
                continue
            if person is None:
                yield user, "removed"
            elif person.disabled:
                yield user, "disabled"
            elif person.is_in_doubt:
                yield user, f"cannot read {', '.join(person.unreadable)}"

    def people(self) -> Iterator[Person]:
        """All who have ever signed in, and are still in the directory."""
        copies = (user for user in self._users.all() if user.source == LDAP)
        return (person for _, person in self._looked_up(copies) if person)

    def _looked_up(self, users: Iterator[User]) -> Iterator[tuple[User, Person | None]]:
        while page := list(itertools.islice(users, LOOKED_UP_AT_ONCE)):
            found = self._ldap.look_up(page)
            yield from ((user, found.get(user.id)) for user in page)

    def _update(self, before: User | None, person: Person | None, login: str = "") -> User | None:
        """One who has to give up a name gets their new one, which a third may have to give up."""
        user, displaced = self._save(before, person, login)
        while displaced:
            _, displaced = self._save(*displaced)
        return user

    def _save(
        self, before: User | None, person: Person | None, login: str = ""
    ) -> tuple[User | None, tuple[User, Person] | None]:
        if person is None or not person.may_sign_in:
            cause = DISABLED if person else REMOVED
            return (self._store(before, _shut_out(before, cause)) if before else None), None
        has_name, displaced = self._claim_name(before, person)
        if not before and not has_name:
            return None, None
        after = _as_in_directory(before, person, login, takes_name=has_name)
        return self._store(before, after), displaced

    def _claim_name(
        self, before: User | None, person: Person
    ) -> tuple[bool, tuple[User, Person] | None]:
        """Whether the person can have their name, and whoever now waits for a new one."""
        if before and before.name == person.name:
            return True, None
        try:
            check_name(person.name)
        except Problem:
            return False, None
        holder = self._users.find(person.name)
        if holder is None or holder.id == person.id:
            return True, None
        theirs = self._ldap.look_up([holder]).get(holder.id) if holder.source == LDAP else None
        stays = theirs if theirs and theirs.may_sign_in else None
        if holder.source != LDAP or (stays and folded(stays.name) == folded(person.name)):
            audit.warn("ldap.failed", user=person.name, cause="Another user has that name.")
            return False, None
        if not stays:
            self._save(holder, theirs)
            holder = self._users.find_by_id(holder.id) or holder
        # The record stays, so that a leaver who returns is still disabled, or has their factors.
        aside = replace(holder, name=f"{holder.name[: MAX_NAME_LENGTH - 13]} ({holder.id[:10]})")
        self._users.replace([(holder, aside)])
        return True, (aside, stays) if stays else None

    def _store(self, before: User | None, after: User) -> User:
        if after != before:
            self._users.replace([(before, after)])
        if before and before.name != after.name:
            audit.record("user.renamed", user=after.name, was=before.name)
        if not after.owed_logout:
            return after
        self._sign_out(after)
        settled = replace(after, owed_logout="", lost_groups=())
        with contextlib.suppress(Problem):  # It was changed meanwhile. To repeat this is harmless.
            self._users.replace([(after, settled)])
        return settled


def _shut_out(user: User, cause: str) -> User:
    return replace(user.with_new_stamp(), login="", owed_logout=cause) if user.login else user


def _as_in_directory(before: User | None, person: Person, login: str, *, takes_name: bool) -> User:
    user = before or User(name=person.name, id=person.id, source=LDAP)
    after = replace(
        user,
        name=person.name if takes_name else user.name,
        login=login or (user.login if user.name == person.name else "") or person.name,
        directory_id=person.directory_id,
        attributes=person.attributes,
    )
    if before is None or before.name != after.name:
        after = replace(after, owed_logout=after.owed_logout or RENAMED)
    if lost := after.groups_lost_since(user):
        after = replace(after, owed_logout=after.owed_logout or GROUP_LOST)
        after = replace(after, lost_groups=user.lost_groups + lost)

    known, now = user.password_set_at, person.password_set_at
    if known is None:
        return replace(after, password_set_at=now)
    # An earlier time comes from a server that is behind. 0 is a reset with "must change it".
    if now > known or now == 0 != known:
        return replace(after.with_new_stamp(), password_set_at=now, owed_logout=PASSWORD_CHANGED)
    return after
