"""Limits on guessing, shared by all nodes.

An attempt counts as a failure from the start, or guesses sent in parallel would all get through.
Each method that admits one returns the seconds to wait, or 0 if it may be checked.
"""

import ipaddress
import math
from collections.abc import Callable

from idp.common.clock import DAY
from idp.config.settings import SignInSettings
from idp.crypto.tokens import keyed_digest, new_token
from idp.store import Store, layout
from idp.users.directory import User, folded
from idp.users.ldap.person import Lockout, Person

# Somebody who guesses codes has the password, so here a limit on the whole account is right.
CODES_PER_WINDOW = 5
CODES_PER_DAY = 30
# Anybody can make up names, and some have many addresses. So each kind of thing that strangers
# are counted by shares this many counters, and a flood cannot make the store grow any further.
COUNTERS_OF_A_KIND = 100_000

# For the time that a password takes to reach the directory, whose window begins only then.
BIND_MARGIN = 60


class Throttled(Exception):
    def __init__(self, seconds: int) -> None:
        self.seconds = seconds


class Throttle:
    def __init__(self, store: Store, settings: SignInSettings) -> None:
        self._store = store
        self._settings = settings

    def admit(self, name: str, address: str, known_browser: str = "") -> int:
        """A stranger can use up only their own tries, never those of the user.

        A browser in which the user has signed in before has its own, wherever it is.
        """
        settings = self._settings
        by_address, by_account, overall = self._counters(name, address, known_browser)
        if known_browser:  # Whoever once had the password may have collected many.
            wait = self._count(by_account, settings.failures_per_account)
            return wait or self._count(overall, settings.failures_per_account_overall)
        if wait := self._count(by_address, settings.failures_per_address):
            return wait
        is_besieged = self._count(overall, settings.failures_per_account_overall)
        return self._count(by_account, 1 if is_besieged else settings.failures_per_account)

    def forgive(
        self, name: str, address: str, known_browser: str = "", *, only_this: bool = False
    ) -> None:
        """The password was right. Or, with `only_this`, it could not be checked."""
        by_address, by_account, overall = self._counters(name, address, known_browser)
        for counter in [overall] + [by_address] * (not known_browser) + [by_account] * only_this:
            self._add(counter, -1)
        if not only_this:
            self._store.redis.delete(by_account)

    def admit_bind(self, counter: str, lockout: Lockout, *, is_known: bool) -> int:
        """Strangers, from all addresses together, stay below the directory's threshold.

        Where there is room they also leave the user one mistake. A known browser is counted but
        never held up, or a stranger could shut the user out here instead.
        """
        for_strangers = max(lockout.threshold - (2 if lockout.threshold > 3 else 1), 1)
        limit = math.inf if is_known else for_strangers
        window = lockout.seconds + BIND_MARGIN
        return int(self._store.run("count_bind", [counter], lockout.failures, limit, window))

    def forgive_bind(self, counter: str, *, only_this: bool = False) -> None:
        if only_this:
            self._add(counter, -1)
        else:
            self._store.redis.delete(counter)

    def bind_counter(self, name: str, person: Person | None) -> str:
        """A name that is nobody's has one too, so that being held up tells nothing."""
        if person:
            return layout.note("binds", person.id, str(person.password_set_at))
        return layout.note("binds", _slot(self._key(), _account(name)))

    def admit_client(self, address: str) -> int:
        """For an app's secret. It is counted apart, so that a broken app locks no user out."""
        return self._count(self._secrets_counter(address), self._settings.failures_per_address)

    def forgive_client(self, address: str) -> None:
        self._add(self._secrets_counter(address), -1)

    def admit_code(self, user: User) -> int:
        recent, daily = _code_counters(user)
        return self._count(recent, CODES_PER_WINDOW) or self._count(daily, CODES_PER_DAY, DAY)

    def forgive_codes(self, user: User) -> None:
        for counter in _code_counters(user):
            self._store.redis.delete(counter)

    def _count(self, counter: str, limit: int, window: int = 0) -> int:
        attempts, seconds_left = self._add(counter, 1, window)
        return max(seconds_left, 1) if attempts > limit else 0

    def _add(self, counter: str, step: int, window: int = 0) -> tuple[int, int]:
        window = window or self._settings.failure_window_seconds
        attempts, seconds_left = self._store.run("count_attempt", [counter], step, window)
        return attempts, seconds_left

    def _counters(self, name: str, address: str, known_browser: str) -> tuple[str, str, str]:
        key, client, account = self._key(), _client(address), _account(name)
        by_address = layout.note("attempts", "address", _slot(key, client))
        if known_browser:  # It took a password to get one, so these are shared with no stranger.
            own = layout.note("attempts", known_browser, account)
            return by_address, own, layout.note("attempts", "", "known", account)
        return (
            by_address,
            layout.note("attempts", "both", _slot(key, client, account)),
            layout.note("attempts", "account", _slot(key, account)),
        )

    def _secrets_counter(self, address: str) -> str:
        return layout.note("secrets", _slot(self._key(), _client(address)))

    def _key(self) -> bytes:
        """Secret, or one could pick a name that shares a victim's counter. It is new each day."""
        fresh = new_token()
        return (self._store.put_if_new(layout.note("throttle-key"), fresh, DAY) or fresh).encode()


class Attempt:
    """One password being checked. The methods that count it raise Throttled."""

    def __init__(
        self, throttle: Throttle, address: str, known_browser: Callable[[User | None], str]
    ) -> None:
        """`known_browser` gives this browser's id if that user has signed in with it before."""
        self._throttle = throttle
        self._address = address
        self._known_browser = known_browser
        self._name: str | None = None
        self._browser = self._bind_counter = ""

    def count_against(self, name: str, user: User | None) -> None:
        """Call it again once it is known whose account the typed name leads to."""
        browser = self._known_browser(user)
        if (_account(name), browser) == (self._name, self._browser):
            return
        self.withdraw()
        self._name, self._browser = _account(name), browser
        if seconds := self._throttle.admit(name, self._address, browser):
            raise Throttled(seconds)

    def count_bind(self, person: Person | None, lockout: Lockout) -> None:
        counter = self._bind_counter = self._throttle.bind_counter(self._name or "", person)
        if seconds := self._throttle.admit_bind(counter, lockout, is_known=bool(self._browser)):
            raise Throttled(seconds)

    def bound(self) -> None:
        """The directory took the password, and so has begun its own count again."""
        if self._bind_counter:
            self._throttle.forgive_bind(self._bind_counter)

    def withdraw_bind(self) -> None:
        if self._bind_counter:
            self._throttle.forgive_bind(self._bind_counter, only_this=True)

    def withdraw(self) -> None:
        """It was no wrong guess, but signed nobody in either."""
        if self._name is not None:
            self._throttle.forgive(self._name, self._address, self._browser, only_this=True)

    def succeed(self) -> None:
        self._throttle.forgive(self._name or "", self._address, self._browser)


def _account(name: str) -> str:
    return " ".join(folded(name).split())


def _slot(key: bytes, *name: str) -> str:
    return str(int(keyed_digest(key, *name), 16) % COUNTERS_OF_A_KIND)


def _code_counters(user: User) -> tuple[str, str]:
    return layout.note("codes", user.id), layout.note("codes", user.id, "daily")


def _client(address: str) -> str:
    """One IPv6 subscriber has a whole /64 to pick addresses from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
