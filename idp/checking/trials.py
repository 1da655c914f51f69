"""One sign-in and one logout for each channel, and what the results call for."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import lxml.html
from flask import Flask, Response

from idp import urls
from idp.admin import Admin
from idp.apps import App
from idp.apps.app import NO_COOKIE, TOP_LEVEL, Check
from idp.browser.visitor import visitor
from idp.checking.robot import Robot
from idp.errors import Problem
from idp.logout import Cause, Departures, Notice
from idp.logout.record import Head
from idp.sessions import Session, assurance
from idp.tokens import new_token
from idp.urls import Visit
from idp.users import User
from idp.web import create_app


@dataclass(frozen=True)
class _SignIn:
    robot: Robot
    session: Session
    notice: Notice


def check_app(admin: Admin, app_id: str, url: str, user_name: str) -> Check:
    core = admin.core
    app, user = core.apps.get(app_id), core.users.get(user_name)
    urls.check_registrable(url)
    if user.disabled:
        raise Problem(f"{user.name} is disabled.", "Name a user who can sign in.")
    admin.journal.record("app.check", app.id, f"signs in as {user.name}")

    # What an earlier check found must not steer this one.
    trials = _Trials(admin, create_app(core), App(app.registration, app.overrides), url, user)
    ends_session, troubles = trials.run()
    advice = [*_advice(ends_session), *troubles]
    check = Check(at=core.clock(), url=url, ends_session=ends_session, advice=advice)
    admin.apps.record_check(app, check)
    return check


class _Trials:
    def __init__(self, admin: Admin, own: Flask, app: App, url: str, user: User) -> None:
        self._core, self._own = admin.core, own
        self._app, self._url, self._user = app, url, user
        self._adapter = admin.core.adapters[app.protocol]

    def run(self) -> tuple[dict[str, bool], list[str]]:
        found: dict[str, bool] = {}
        troubles = []
        while True:
            sign_in = self._sign_in()
            has_ended = False
            try:
                untried = [each for each in self._ways(sign_in).items() if each[0] not in found]
                for name, log_out in untried[:1]:
                    old_cookies = sign_in.robot.copy()
                    try:
                        log_out()
                    except Problem as problem:
                        troubles.append(f"{name}: {problem.cause}")
                    has_ended = found[name] = self._asks_for_sign_in(old_cookies)
            finally:
                self._clear_up(sign_in, has_ended)
            if len(untried) <= 1:
                return found, troubles

    def _ways(self, sign_in: _SignIn) -> dict[str, Callable[[], object]]:
        adapter, notice = self._adapter, sign_in.notice
        channels = adapter.channels(notice)
        ways: dict[str, Callable[[], object]] = {}
        if channels.front_url:
            for name, visit in adapter.visits(notice, new_token()).items():
                ways[name] = partial(sign_in.robot.follow, visit, cross_site=True)
            visit = adapter.visit(notice, new_token())
            ways[NO_COOKIE] = partial(self._core.http.submit, visit)
        if channels.back:
            ways[adapter.back_channel] = partial(adapter.deliver, notice)
        return ways

    def _sign_in(self) -> _SignIn:
        robot = Robot(self._core, self._own)
        if not self._asks_for_sign_in(robot.copy()):
            raise Problem(
                f"{self._url} does not send a visitor to this server to sign in.",
                "Give the address of a page that needs a sign-in, and leads straight to it.",
            )
        session = self._start_session(robot)
        try:
            stop = robot.follow(Visit(self._url), enter_idp=True)
            joined = self._core.sessions.find(session.id) or session
            given = joined.participants_from(self._app.id)
            if stop.answer and robot.is_ours(stop.url):
                said = lxml.html.fromstring(stop.answer.body).xpath("normalize-space(//main)")
                raise Problem(f"The sign-in stopped on our page: {said!s:.300}")
            if not given:
                others = ", ".join(each.app for each in joined.participants) or "no app"
                raise Problem(f"That address signs in to {others}, not to {self._app.id}.")
            status = stop.answer.status if stop.answer else 0
            if status >= 400 or self._asks_for_sign_in(robot.copy()):
                raise Problem(
                    f"The app did not accept the sign-in. It ended with HTTP {status}.",
                    "See the app's log. For artifacts, OpenID Connect and CAS, run `idp serve`.",
                )
        except Problem:
            self._core.engine.end([self._core.sessions.find(session.id) or session], Cause.CHECK)
            raise
        now = self._core.clock()
        head = Head(
            id=session.id,
            user=session.user,
            cause=Cause.CHECK,
            started_at=now,
            deadline=now,
            browser="",
        )
        return _SignIn(robot, joined, Notice(head, given[-1], self._app))

    def _start_session(self, robot: Robot) -> Session:
        """Whoever can run this command holds the signing key, so no password is asked for."""
        base_url, response = self._core.settings.base_url, Response()
        with self._own.test_request_context(base_url=base_url):
            session = visitor().sign_in(self._user, None, [assurance.PASSWORD, assurance.CHECK])
            visitor().save(response)
        robot.keep_cookies(base_url, response.headers.getlist("Set-Cookie"))
        return session

    def _asks_for_sign_in(self, robot: Robot) -> bool:
        return robot.follow(Visit(self._url)).answer is None

    def _clear_up(self, sign_in: _SignIn, has_ended: bool) -> None:
        """Leave no session behind, here or at the app."""
        if not has_ended:
            with contextlib.suppress(Problem):
                next(iter(self._ways(sign_in).values()), lambda: None)()
                has_ended = self._asks_for_sign_in(sign_in.robot.copy())
        gone = Departures(proved=(sign_in.notice.participant.key,) if has_ended else ())
        self._core.engine.end([sign_in.session], Cause.CHECK, departed=gone)


def _advice(found: dict[str, bool]) -> list[str]:
    if not found:
        return ["It offers no way of signing out. Give it a logout endpoint, and load it again."]
    if not any(found.values()):
        return ["No logout ends its session, so users will be told that it may be signed in."]
    by_browser = [name for name in found if name.startswith(TOP_LEVEL)]
    advice = [
        f"It offers {name}, but stays signed in. An answer by that channel will not be believed."
        for name, works in found.items()
        if not works and name != NO_COOKIE
    ]
    if any(works for name, works in found.items() if name not in by_browser):
        return ["It can be signed out with no browser, even by an administrator.", *advice]
    cookie = "It needs its cookie, so only the user's browser can sign it out."
    return [f"{cookie} A server-side session store at the app would mend that.", *advice]
