"""The record of one logout. It takes over the id of the session that it ended."""

from enum import StrEnum

import msgspec

from idp.logout.delivery import Delivery, State
from idp.sessions import Participant
from idp.users import User

_WORST_FIRST = tuple(State)


class Cause(StrEnum):
    APP = "app"
    UPSTREAM = "upstream"
    USER = "user"
    ONE_APP = "one-app"  # The user signed out of it alone, and the session goes on.
    ANOTHER_USER = "another-user"  # Somebody else signed in on the same browser.
    ADMINISTRATOR = "administrator"
    USER_DISABLED = "user-disabled"
    USER_REMOVED = "user-removed"
    USER_RENAMED = "user-renamed"  # And somebody else has the old name now.
    GROUP_LOST = "group-lost"
    PASSWORD_CHANGED = "password-changed"
    REVOCATION = "revocation"  # A security tool asked.
    EXPIRY = "expiry"
    CHECK = "check"  # `idp app check` is clearing up.

    @property
    def reason(self) -> str:
        """Whose decision it was: "user", "admin" or "timeout"."""
        if self in (Cause.APP, Cause.UPSTREAM, Cause.USER, Cause.ONE_APP, Cause.ANOTHER_USER):
            return "user"
        return "timeout" if self is Cause.EXPIRY else "admin"


class Head(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    user: str
    # Empty in an older record.
    user_id: str = ""
    cause: Cause
    # The app that asked for it.
    initiator: str = ""
    started_at: float
    # Nothing is retried after this.
    deadline: float
    # The browser that held the session, and so holds the apps' cookies.
    browser: str

    def is_of(self, user: User) -> bool:
        return self.user_id == user.id if self.user_id else self.user == user.name


class Onward(msgspec.Struct, frozen=True, kw_only=True):
    """Where the browser goes after the logout: to `url`, or with a protocol's reply to `app`."""

    app: str = ""
    url: str = ""
    protocol: str = ""
    reply: dict[str, str] = {}
    # Logouts of other sessions that the same request ended.
    others: tuple[str, ...] = ()
    # Apps not to visit on the way: the user is signing in to them.
    spared: tuple[str, ...] = ()
    # The visits may be running in a helper window, which must not be the one to go on.
    from_status_page: bool = False
    # A reply that was still owed when this took its place.
    owed: "Onward | None" = None

    def in_place_of(self, earlier: "Onward | None") -> "Onward":
        if earlier is None:
            return self
        owed = None if self.protocol else earlier if earlier.protocol else earlier.owed
        others = tuple(dict.fromkeys(earlier.others + self.others))
        return msgspec.structs.replace(self, others=others, owed=owed)

    def once_taken(self) -> "Onward | None":
        if self.owed:
            return msgspec.structs.replace(self.owed, from_status_page=True)
        return Onward(others=self.others) if self.others else None


class Row(msgspec.Struct, frozen=True):
    """One app, as the user and the administrator see it."""

    app: str
    name: str
    state: State
    # The delivery that decides the state.
    delivery: Delivery


class Logout(msgspec.Struct, frozen=True):
    head: Head
    # In the order in which the apps joined.
    deliveries: dict[str, Delivery]
    onward: Onward | None
    read_at: float

    @property
    def id(self) -> str:
        return self.head.id

    @property
    def participants(self) -> list[Participant]:
        return [delivery.plan.participant for delivery in self.deliveries.values()]

    def state_of(self, delivery: Delivery) -> State:
        return delivery.state(self.read_at, self.head.deadline)

    def rows(self) -> list[Row]:
        by_app: dict[str, list[Delivery]] = {}
        for delivery in self.deliveries.values():
            if delivery.plan.listed:
                by_app.setdefault(delivery.app, []).append(delivery)
        return [self._row(deliveries) for deliveries in by_app.values()]

    def is_complete(self, apart_from: tuple[str, ...] = ()) -> bool:
        return all(row.state.is_signed_out for row in self.rows() if row.app not in apart_from)

    def is_complete_for_asker(self, apart_from: tuple[str, ...] = ()) -> bool:
        """The app that asked is owed the truth about the others. It knows its own."""
        asker = (d.app for d in self.deliveries.values() if d.plan.presumed_gone)
        return self.is_complete((*apart_from, *asker))

    def _row(self, deliveries: list[Delivery]) -> Row:
        # An app that signed the user in again has often dropped its earlier session, and says
        # that it knows of none. That is no failure once it has confirmed a later one.
        counted: list[Delivery] = []
        confirmed_in: set[str] = set()
        for delivery in reversed(deliveries):
            protocol, state = delivery.plan.participant.protocol, self.state_of(delivery)
            if state is State.CONFIRMED:
                confirmed_in.add(protocol)
            was_gone = state is State.FAILED and delivery.knows_no_session
            if not (was_gone and protocol in confirmed_in):
                counted.append(delivery)
        worst = min(counted, key=lambda delivery: _WORST_FIRST.index(self.state_of(delivery)))
        return Row(worst.app, worst.plan.participant.app_name, self.state_of(worst), worst)
