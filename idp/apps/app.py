"""An application: what it says of itself, and what the administrator has set for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from idp.errors import Problem, excerpt
from idp.settings import Settings, WhenToAsk

T = TypeVar("T")


class AppSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Settings of every app; a protocol adds its own in a subclass. See docs/apps.md."""

    name: Annotated[str, msgspec.Meta(max_length=200)] = ""
    release: list[str] | None = None
    ask: WhenToAsk | None = None
    front_channel: Literal["window", "frame"] | None = None
    needs_browser: bool = False
    works_without_cookie: bool = False


class Registration(msgspec.Struct, frozen=True, kw_only=True):
    """The part of an app that loading it again replaces."""

    id: str
    protocol: str
    name: str
    # The protocol's own record, such as an SP's endpoints and keys.
    details: msgspec.Raw
    # Another name under which the protocol must be able to find the app.
    alias: str = ""
    source: str = ""
    # Tokens carry a copy, so that an app that is removed and added again does not revive them.
    stamp: str = ""

    def __post_init__(self) -> None:
        if not 0 < len(self.id) <= 1024 or not self.id.isprintable() or self.id != self.id.strip():
            raise Problem(f"{excerpt(self.id)} cannot be an app's id.")


@dataclass(frozen=True)
class App:
    registration: Registration
    overrides: dict[str, Any]

    @property
    def id(self) -> str:
        return self.registration.id

    @property
    def protocol(self) -> str:
        return self.registration.protocol

    @property
    def name(self) -> str:
        return self.settings.name or self.registration.name

    @cached_property
    def settings(self) -> AppSettings:
        return self.settings_as(AppSettings)

    def settings_as(self, kind: type[T]) -> T:
        return msgspec.convert(self.overrides, kind)

    def details_as(self, kind: type[T]) -> T:
        return msgspec.json.decode(self.registration.details, type=kind)

    def when_to_ask(self, server: Settings) -> WhenToAsk:
        return self.settings.ask or server.logout.ask

    def released(
        self, user_values: Callable[[str], list[str]], server: Settings
    ) -> dict[str, list[str]]:
        """The attributes that this app gets, for a protocol that needs no standard names."""
        named = (
            (renamed or name, user_values(name)) for name, renamed in self.released_names(server)
        )
        return {name: values for name, values in named if values}

    def released_names(self, server: Settings) -> list[tuple[str, str]]:
        """Each attribute that the app may have, and the name that it is to get, if any."""
        entries = server.signin.release if self.settings.release is None else self.settings.release
        parts = (entry.partition("=") for entry in entries)
        return [(attribute.strip(), renamed.strip()) for attribute, _, renamed in parts]
