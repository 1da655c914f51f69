"""Administration of users. Whatever shuts a user out also signs them out."""

from collections.abc import Iterator, Sequence

import msgspec

from idp.admin.journal import Journal
from idp.admin.paging import matches
from idp.admin.sessions import Ended, SessionAdmin
from idp.core import Core
from idp.logout import Cause
from idp.users import User, importing, passwords
from idp.users.directory import Attributes, check_attributes


class UserLine(msgspec.Struct, frozen=True):
    username: str
    disabled: bool
    admin: bool
    attributes: Attributes


class UserChange(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What is left out stays as it is."""

    password: str | None = None
    attributes: Attributes | None = None
    admin: bool | None = None
    disabled: bool | None = None


class UserAdmin:
    def __init__(self, core: Core, journal: Journal, sessions: SessionAdmin) -> None:
        self._core = core
        self._users = core.users
        self._journal = journal
        self._sessions = sessions

    def search(self, query: str = "") -> Iterator[UserLine]:
        for user in self._users.all():
            if matches(query, user.name, *user.values("mail"), *user.values("displayName")):
                yield _line(user)

    def describe(self, name: str) -> UserLine:
        return _line(self._users.get(name))

    def add(self, name: str, password: str, attributes: Attributes, admin: bool) -> UserLine:
        passwords.check_usable(password, self._core.settings.signin.min_password_length)
        user = self._users.add(name, password, attributes, admin=admin)
        self._journal.record("user.add", user.name, "administrator" if admin else "")
        return _line(user)

    def apply_import(self, changes: Sequence[importing.Change], summary: str) -> Ended:
        importing.apply(self._users, changes)
        self._journal.record("user.import", detail=summary)
        renewed = [change.after.name for change in changes if change.changes_password]
        return self._sessions.end_users(renewed, Cause.PASSWORD_CHANGED)

    def update(self, name: str, change: UserChange) -> Ended:
        user = after = self._users.get(name)
        if change.attributes is not None:
            check_attributes(change.attributes)
            after = msgspec.structs.replace(after, attributes=change.attributes)
        if change.admin is not None:
            after = msgspec.structs.replace(after, admin=change.admin)
        if change.password is not None:
            passwords.check_usable(change.password, self._core.settings.signin.min_password_length)
            after = after.with_password(change.password)
        if change.disabled is not None:
            after = after.with_disabled(change.disabled)
        self._users.replace([(user, after)])
        given = {k: v for k, v in msgspec.structs.asdict(change).items() if v is not None}
        named = (f"{k}={str(v).lower()}" if isinstance(v, bool) else k for k, v in given.items())
        self._journal.record("user.update", user.name, ", ".join(named))
        cause = Cause.USER_DISABLED if change.disabled else Cause.PASSWORD_CHANGED
        return self._sessions.end_users([user.name] if after.stamp != user.stamp else [], cause)

    def remove(self, name: str) -> Ended:
        user = self._users.get(name)
        self._users.replace([(user, None)])
        self._journal.record("user.remove", user.name)
        return self._sessions.end_users([user.name], Cause.USER_REMOVED)


def _line(user: User) -> UserLine:
    return UserLine(user.name, user.disabled, user.admin, user.attributes)
