"""Hooks by which an operator takes part in logout. docs/reference/hooks.md is the guide.

Each call runs in a thread of its own and is waited for only briefly, so that a hook that fails or
hangs cannot stop a logout.
"""

import importlib
import importlib.metadata
import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pluggy

from idp.common import audit, urls
from idp.common.errors import excerpt
from idp.logout.record import Head
from idp.sessions import Participant

ENTRY_POINT_GROUP = "lastcall"
TIME_LIMIT = 1.0
LOAD_TIME_LIMIT = 5.0
# A thread cannot be stopped, so a hook that has left this many hanging is not called again.
MAX_CALLS_UNDER_WAY = 64

hookimpl = pluggy.HookimplMarker("lastcall")
_hookspec = pluggy.HookspecMarker("lastcall")


@dataclass(frozen=True)
class LogoutInfo:
    id: str
    user: str
    cause: str


@dataclass(frozen=True)
class AppInfo:
    id: str
    name: str
    protocol: str


@dataclass(frozen=True)
class Step:
    """An app's own logout address, and who is to open it.

    A "window" visit needs `{return}` in the address: it becomes the URL to which the app must
    redirect afterwards.
    """

    url: str
    through: Literal["window", "frame", "server"] = "frame"

    def __post_init__(self) -> None:
        if not urls.is_secure(self.url):
            raise ValueError(f"{excerpt(self.url)} is neither https nor on loopback")
        if self.through not in ("window", "frame", "server"):
            raise ValueError("through must be 'window', 'frame' or 'server'")
        if self.through == "window" and "{return}" not in self.url:
            raise ValueError("a step through the window needs {return} in its address")


class Specification:
    @_hookspec
    def logout_reaches(self, logout: LogoutInfo, app: AppInfo) -> bool | None:
        """Return False to leave this app signed in. The user is told so."""

    @_hookspec
    def logout_step(self, logout: LogoutInfo, app: AppInfo) -> Step | None:
        """Return a step to be taken for this app, besides what its protocol does."""

    @_hookspec
    def logout_outcome(self, logout: LogoutInfo, app: AppInfo, state: str) -> None:
        """Learn an app's state after each attempt to sign it out."""


@dataclass(frozen=True)
class Advice:
    reaches: bool = True
    steps: Sequence[Step] = ()


class Hooks:
    def __init__(self, modules: Sequence[str], home: Path) -> None:
        self._plugins = pluggy.PluginManager("lastcall")
        self._plugins.add_hookspecs(Specification)
        self._lock = threading.Lock()
        self._under_way: dict[str, set[Future[Any]]] = {}

        loaders: dict[str, Callable[[], object]] = {
            entry.name: entry.load
            for entry in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
        }
        loaders |= {name: partial(_load, name, home) for name in modules}
        for name, loader in loaders.items():
            loading = self._start(name, partial(self._register, name, loader))
            self._results([(name, loading)], time.monotonic() + LOAD_TIME_LIMIT)

    def advise(self, head: Head, participants: Sequence[Participant]) -> Mapping[str, Advice]:
        """Ask about every app at once. No answer in time means: sign it out as usual."""
        deadline = time.monotonic() + TIME_LIMIT
        calls = {
            app: (self._call("logout_reaches", head, p), self._call("logout_step", head, p))
            for app, p in {participant.app: participant for participant in participants}.items()
        }
        return {
            app: Advice(
                reaches=all(answer is not False for answer in self._results(reaches, deadline)),
                steps=[step for step in self._results(steps, deadline) if isinstance(step, Step)],
            )
            for app, (reaches, steps) in calls.items()
        }

    def observe(self, head: Head, participant: Participant, state: str) -> None:
        self._call("logout_outcome", head, participant, state=state)

    def finish(self) -> None:
        """Give observers a moment before the process exits."""
        with self._lock:
            calls = [call for calls in self._under_way.values() for call in calls]
        wait(calls, TIME_LIMIT)

    def _register(self, name: str, loader: Callable[[], object]) -> None:
        self._plugins.register(loader(), name)
        self._plugins.check_pending()

    def _call(
        self, hook: str, head: Head, participant: Participant, **more: object
    ) -> list[tuple[str, Future[Any]]]:
        if not (plugins := getattr(self._plugins.hook, hook).get_hookimpls()):
            return []
        arguments = {
            "logout": LogoutInfo(head.id, head.user, head.cause.value),
            "app": AppInfo(participant.app, participant.app_name, participant.protocol),
            **more,
        }
        calls = []
        # One by one, since pluggy's own call would let one plugin's failure silence the rest.
        for plugin in plugins:
            name = f"{plugin.plugin_name}:{hook}"
            function = partial(plugin.function, *(arguments[arg] for arg in plugin.argnames))
            calls.append((name, self._start(name, function, head.id)))
        return calls

    def _start(self, name: str, function: Callable[[], object], logout_id: str = "") -> Future[Any]:
        call: Future[Any] = Future()

        def run() -> None:
            result = None
            try:
                result = function()
            except BaseException as error:  # Even sys.exit() is only a hook that failed.
                audit.warn("hook.failed", id=logout_id, hook=name, cause=excerpt(repr(error)))
            with self._lock:
                under_way.discard(call)
            call.set_result(result)

        with self._lock:
            under_way = self._under_way.setdefault(name, set())
            if len(under_way) < MAX_CALLS_UNDER_WAY:
                under_way.add(call)
                threading.Thread(target=run, name=name, daemon=True).start()
                return call
        audit.warn("hook.failed", id=logout_id, hook=name, cause="Earlier calls still hang.")
        call.set_result(None)
        return call

    def _results(self, calls: list[tuple[str, Future[Any]]], deadline: float) -> list[object]:
        results = []
        for name, call in calls:
            try:
                results.append(call.result(max(deadline - time.monotonic(), 0)))
            except TimeoutError:
                audit.warn("hook.failed", hook=name, cause="It did not return in time.")
        return results


def _load(name: str, home: Path) -> object:
    if not name.endswith(".py"):
        return importlib.import_module(name)
    spec = importlib.util.spec_from_file_location(f"lastcall_hooks_{Path(name).stem}", home / name)
    if spec is None or spec.loader is None:
        raise ImportError(name)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
