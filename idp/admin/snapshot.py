"""The lasting part of the store, in a form that any kind of Redis can give and take."""

import itertools
from collections.abc import Iterable, Iterator

import msgspec

from idp.apps import Registration
from idp.apps.app import Check
from idp.core import Core
from idp.errors import Problem, excerpt
from idp.loading.sources import Source
from idp.sessions import migration
from idp.store import layout
from idp.users import User
from idp.users.factors import Held

PAGE = 200

# Each hash by its name in a backup, with the type of its values if they are records.
_TABLES: dict[str, tuple[str, type | None]] = {
    "users": (layout.USERS, User),
    "factors": (layout.FACTORS, Held),
    "links": (layout.LINKS, dict),
    "apps": (layout.APPS, Registration),
    "app-settings": (layout.APP_SETTINGS, dict),
    "app-checks": (layout.APP_CHECKS, Check),
    "app-logos": (layout.APP_LOGOS, None),
    "apps-barred": (layout.APPS_BARRED, None),
    "metadata-sources": (layout.METADATA_SOURCES, Source),
}
_CHANGES, _LOGOUT = "changes", "logout"


class Part(msgspec.Struct, frozen=True):
    table: str
    rows: dict[str, str]


def take(core: Core) -> Iterator[Part]:
    client = core.store.redis
    for table, (key, _) in _TABLES.items():
        rows = client.hscan_iter(key, count=PAGE)
        while page := dict(itertools.islice(rows, PAGE)):
            yield Part(table, page)
    changes = client.lrange(layout.CHANGES, 0, -1)
    yield Part(_CHANGES, {str(position): change for position, change in enumerate(changes)})
    yield from (Part(_LOGOUT, fields) for fields in core.logouts.export())


def check(part: Part) -> None:
    if part.table not in (*_TABLES, _CHANGES, _LOGOUT):
        raise Problem(f"The backup has an unknown part, {excerpt(part.table)}.")
    if kind := _TABLES.get(part.table, ("", None))[1]:
        for value in part.rows.values():
            msgspec.json.decode(value, type=kind)


def put_back(core: Core, parts: Iterable[Part]) -> None:
    """Each table is built aside, and then takes the place of the one in use."""
    client = core.store.redis
    lasting = {key for key, _ in _TABLES.values()} | {layout.APP_ALIASES, layout.API_TOKENS}
    for app in core.apps.all():
        lasting |= set(_sets_of(app.registration))
    built: set[str] = set()

    def aside(key: str) -> str:
        if key not in built:
            client.delete(layout.aside(key))
            built.add(key)
        return layout.aside(key)

    for part in parts:
        if part.table == _LOGOUT:
            if logout := core.logouts.readmit(part.rows):
                head = logout.head
                core.sessions.remember_ended(head.id, head.user, head.started_at, head.user_id)
        elif part.table == _CHANGES and part.rows and not client.exists(layout.CHANGES):
            client.rpush(layout.CHANGES, *part.rows.values())
        elif part.table in _TABLES and part.rows:
            rows = _restamped(part.rows) if part.table == "users" else part.rows
            rows = _without_spent_codes(core, rows) if part.table == "factors" else rows
            batch = core.store.batch().hset(aside(_TABLES[part.table][0]), mapping=rows)
            for value in rows.values() if part.table == "apps" else ():
                own = msgspec.json.decode(value, type=Registration)
                for key in _sets_of(own):
                    batch.sadd(aside(key), own.id)
                if own.alias:
                    batch.hset(aside(layout.APP_ALIASES), own.alias, own.id)
            batch.execute()
    client.delete(layout.USER_IDS)
    for key in built:
        client.rename(layout.aside(key), key)
    for key in lasting - built:
        client.delete(key)
    migration.index_users(core.users, core.sessions)


def _sets_of(registration: Registration) -> list[str]:
    sets = [layout.apps_speaking(registration.protocol), layout.apps_from(registration.collection)]
    return sets + [layout.APPS_FEDERATED] * registration.is_federated


def _restamped(rows: dict[str, str]) -> dict[str, str]:
    """An old stamp would revive the tokens that were voided since the backup."""
    users = ((name, msgspec.json.decode(value, type=User)) for name, value in rows.items())
    return {name: msgspec.json.encode(user.with_new_stamp()).decode() for name, user in users}


def _without_spent_codes(core: Core, rows: dict[str, str]) -> dict[str, str]:
    """As far as the store that is being replaced still knows of them."""
    kept = {}
    current = core.store.redis.hmget(layout.FACTORS, list(rows))
    for (user_id, value), stored in zip(rows.items(), current, strict=True):
        held, now = (msgspec.json.decode(each or value, type=Held) for each in (value, stored))
        unspent = tuple(each for each in held.recovery_digests if each in now.recovery_digests)
        kept[user_id] = msgspec.json.encode(
            msgspec.structs.replace(held, recovery_digests=unspent)
        ).decode()
    return kept
