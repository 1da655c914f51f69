"""Sessions in the store. Ending one is the logout engine's job, and is not to be found here."""

import heapq
import itertools
import math
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from idp import audit
from idp.clock import DAY, Clock
from idp.errors import Refusal
from idp.sessions.assurance import PASSWORD
from idp.sessions.session import Authentication, Participant, Session
from idp.settings import Settings
from idp.store import Store, layout
from idp.tokens import digest, same
from idp.users import User
from idp.users.directory import folded

MAX_PARTICIPANTS = 500
PAGE = 100


class SessionEnded(Exception):
    """The session was signed out meanwhile. Nothing may be issued to the app."""


def is_session_id(text: str) -> bool:
    return re.fullmatch("[0-9a-f]{32}", text) is not None


class Sessions:
    def __init__(self, store: Store, clock: Clock, settings: Settings) -> None:
        self._store = store
        self._clock = clock
        self._settings = settings.session
        # Keys outlive the session: its logout must go out even if no worker ran when it expired,
        # and pointers lead to the record of that logout afterwards.
        self._afterlife = settings.logout.history_days * DAY

    def start(
        self,
        user: User,
        *,
        cookie: str,
        browser: str,
        address: str,
        renewing: Session | None,
        methods: Sequence[str] = (PASSWORD,),
        at: float | None = None,
        ends_by: float | None = None,
        owes_factor: bool = False,
        device: str = "",
    ) -> Session:
        """Record a sign-in. Renewing a session keeps its participants. May raise SessionEnded."""
        now = self._clock()
        authentication = Authentication(
            user=user.name,
            user_id=user.id,
            user_stamp=user.stamp,
            at=now if at is None else at,
            methods=tuple(methods),
            owes_factor=owes_factor,
            device=device,
            expires_at=min(now + self._settings.lifetime_seconds, ends_by or math.inf),
            ends_by=ends_by,
            address=address,
            browser=browser,
            cookie_digest=digest(cookie),
        )
        session_id = renewing.id if renewing else secrets.token_hex(16)
        handles = [h for p in renewing.participants for h in p.handles] if renewing else []
        self._point(session_id, [_user_handle(user.name), *handles], authentication.expires_at)
        saved = self._store.run(
            "save_session",
            [layout.session(session_id), layout.expiries(session_id)],
            session_id,
            msgspec.json.encode(authentication),
            now,
            authentication.expires_at,
            self._settings.lifetime_seconds + self._afterlife,
            "renew" if renewing else "create",
        )
        if saved and (session := self.find(session_id)):
            return session
        raise SessionEnded

    def is_active(self, session: Session) -> bool:
        """False once it is idle or closed, when it is kept only for the sake of its logout."""
        idle_at = session.last_used_at + self._settings.idle_seconds
        return session.is_open and self._clock() < min(idle_at, session.expires_at)

    def allows_sign_on(self, session: Session, cookie: str) -> bool:
        """Whether the holder of this cookie may enter another app with no password."""
        return self.is_active(session) and same(
            digest(cookie), session.authentication.cookie_digest
        )

    def join(self, session: Session, participant: Participant, *, by_user: bool = True) -> None:
        """Record what an app is about to be given. Only then may it be given."""
        others = [p for p in session.participants if p.key != participant.key]
        if len(others) >= MAX_PARTICIPANTS:
            raise Refusal(
                f"This session has reached its limit of {MAX_PARTICIPANTS} sign-ins to apps. "
                "Sign out, and sign in again.",
                status=429,
            )
        # Pointers first: one that leads nowhere is harmless, and a missing one is not.
        self._point(session.id, participant.handles, session.expires_at)
        encoded = msgspec.json.encode(participant)
        keys = [layout.session(session.id)]
        seen = self._clock() if by_user else session.last_used_at
        if not self._store.run("join_session", keys, participant.key, encoded, seen):
            raise SessionEnded
        audit.record("sso", id=session.id, user=session.user, app=participant.app)

    def close(self, session_id: str, departed: Iterable[str] = ()) -> None:
        """Stop single sign-on but keep the participants, so that a later logout reaches them."""
        self._store.run_replicated("close_session", [layout.session(session_id)], *departed)

    def find(self, session_id: str) -> Session | None:
        if not is_session_id(session_id):
            return None
        return _session(session_id, self._store.redis.hgetall(layout.session(session_id)))

    def find_each(self, session_ids: Sequence[str]) -> list[Session]:
        batch = self._store.batch()
        for session_id in session_ids:
            batch.hgetall(layout.session(session_id))
        return [session for session in map(_session, session_ids, batch.execute()) if session]

    def ids_for(self, handles: Iterable[str]) -> list[str]:
        """Sessions, live or ended, that these handles may lead to. Check each one's record."""
        batch = self._store.batch()
        for handle in handles:
            batch.zrange(layout.pointer(handle), 0, -1)
        return list(dict.fromkeys(id_ for ids in batch.execute() for id_ in ids))

    def ids_for_user(self, name: str) -> list[str]:
        return self.ids_for([_user_handle(name)])

    def of_user(self, name: str) -> list[Session]:
        return self.find_each(self.ids_for_user(name))

    def all(self) -> Iterator[Session]:
        """The latest sign-in first, and read only as they are needed."""
        shards = (self._store.descending(layout.expiries(shard)) for shard in layout.SHARDS)
        ids = (session_id for _, session_id in heapq.merge(*shards, reverse=True))
        while page := list(itertools.islice(ids, PAGE)):
            yield from self.find_each(page)

    def count(self) -> int:
        batch = self._store.batch()
        for shard in layout.SHARDS:
            batch.zcard(layout.expiries(shard))
        return sum(batch.execute())

    def remember_ended(self, session_id: str, user: str, at: float) -> None:
        self._point(session_id, [_user_handle(user)], at)

    def _point(self, session_id: str, handles: Iterable[str], expires_at: float) -> None:
        now = self._clock()
        lifetime = math.ceil(max(expires_at - now, 0) + self._afterlife)
        batch = self._store.batch()
        for key in map(layout.pointer, handles):
            batch.zadd(key, {session_id: expires_at})
            batch.zremrangebyscore(key, "-inf", now - self._afterlife)
            # Several sessions may share a pointer, which must last as long as the longest.
            batch.expire(key, lifetime, nx=True).expire(key, lifetime, gt=True)
        batch.execute()


def _user_handle(name: str) -> str:
    return digest("user", folded(name))


def _session(session_id: str, fields: dict[str, str]) -> Session | None:
    if not fields:
        return None

    def under(prefix: str) -> dict[str, str]:
        return {k.removeprefix(prefix): v for k, v in fields.items() if k.startswith(prefix)}

    participants = [msgspec.json.decode(each, type=Participant) for each in under("p:").values()]
    return Session(
        id=session_id,
        authentication=msgspec.json.decode(fields["head"], type=Authentication),
        participants=tuple(sorted(participants, key=lambda participant: participant.joined_at)),
        last_used_at=float(fields["seen"]),
        is_open=fields["open"] == "1",
        revision=fields["revision"],
        left=under("left:"),
        cut_off={app: float(at) for app, at in under("cut:").items()},
    )
