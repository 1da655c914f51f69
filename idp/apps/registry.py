"""Apps live in the store alone, so that every node sees a change at once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from idp import text
from idp.apps.app import App, Registration
from idp.errors import Problem, excerpt
from idp.store import Store, layout


class Registry:
    def __init__(self, store: Store) -> None:
        self._store = store

    def find(self, app_id: str) -> App | None:
        return self.find_each([app_id]).get(app_id) if app_id.isprintable() else None

    def find_each(self, app_ids: Iterable[str]) -> dict[str, App]:
        ids = list(set(app_ids))
        if not ids:
            return {}
        batch = self._store.batch().hmget(layout.APPS, ids).hmget(layout.APP_SETTINGS, ids)
        return {
            app_id: _app(registration, overrides)
            for app_id, registration, overrides in zip(ids, *batch.execute(), strict=True)
            if registration
        }

    def find_by_alias(self, alias: str) -> App | None:
        app_id = self._store.redis.hget(layout.APP_ALIASES, alias)
        return self.find(app_id) if app_id else None

    def get(self, app_id: str) -> App:
        if app := self.find(app_id):
            return app
        raise Problem(f"There is no app with the id {excerpt(app_id)}.", "See `idp app list`.")

    def speaking(self, protocol: str) -> list[App]:
        found = self.find_each(self._store.redis.smembers(layout.apps_speaking(protocol)))
        return [found[app_id] for app_id in sorted(found)]

    def all(self) -> list[App]:
        registrations = dict(self._store.redis.hscan_iter(layout.APPS, count=1000))
        overrides = dict(self._store.redis.hscan_iter(layout.APP_SETTINGS, count=1000))
        return [_app(registrations[id_], overrides.get(id_)) for id_ in sorted(registrations)]

    def register(self, registrations: Sequence[Registration]) -> None:
        """Add or replace apps, all or none. What the administrator has set for them stays."""
        known = self.find_each(new.id for new in registrations)
        keys = [layout.APPS, layout.APP_ALIASES]
        keys += {layout.apps_speaking(new.protocol) for new in registrations}
        arguments: list[str | bytes | int] = []
        for new in registrations:
            if (old := known.get(new.id)) and old.protocol != new.protocol:
                raise Problem(
                    f"{excerpt(new.id)} is already the id of an app that speaks {old.protocol}.",
                    "Remove that one first, with `idp app remove`.",
                )
            position = keys.index(layout.apps_speaking(new.protocol)) + 1
            arguments += [new.id, msgspec.json.encode(new), new.alias, position]
        self._store.run("register_apps", keys, *arguments)

    def configure(self, app: App, overrides: Mapping[str, Any]) -> None:
        """Replace the app's settings. The caller has checked them against its protocol's."""
        for key, value in overrides.items():
            items = value if isinstance(value, list) else [value]
            if any(text.has_control_characters(str(item)) for item in items):
                raise Problem(f"{key} contains a control character.")
        change = (app.overrides or None, dict(overrides) or None)
        if self._store.swap(layout.APP_SETTINGS, {app.id: change}):
            raise Problem("Somebody else changed this app just now.", "Try again.")

    def remove(self, app: App) -> None:
        keys = [layout.APPS, layout.APP_SETTINGS, layout.APP_ALIASES]
        keys.append(layout.apps_speaking(app.protocol))
        self._store.run("remove_app", keys, app.id, app.registration.alias)


def _app(registration: str, overrides: str | None) -> App:
    return App(
        msgspec.json.decode(registration, type=Registration), msgspec.json.decode(overrides or "{}")
    )
