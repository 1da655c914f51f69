"""Deliveries that the browser makes: which comes next, and what each answer is worth.

The server's record says how far a logout has got, and the browser only asks what is next. So a
second tab, Reload, Back and a helper window all carry on the same logout.
"""

import contextlib
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Literal

import msgspec

from idp import outbound
from idp.clock import HOUR
from idp.errors import Problem
from idp.logout.context import Context
from idp.logout.delivery import Delivery, FrontFacts, Outcome, Proof, Result, Stage
from idp.logout.ledger import Change
from idp.logout.record import Logout
from idp.store import layout
from idp.store.connection import putting
from idp.tokens import new_token
from idp.urls import Visit

TICKET_LIFETIME = HOUR

_NO_CONNECTION = Outcome(Result.NO_ANSWER, "It accepts no connections.")
_PROBE_FAILED = Outcome(Result.NO_ANSWER, "The browser's probe failed.")
_NOT_BACK = Outcome(Result.NO_ANSWER, "It did not send the browser back.")
_NO_PROOF = Outcome(
    Result.UNPROVEN,
    "Another of its hosts has the session, or `idp app check` found that a visit ends nothing.",
)
# An unanswered offer may have ended on the app's error page, so the window goes there last.
_FRAME_FIRST = (Stage.UNREACHABLE, Stage.OFFERED)

# What the browser found when it tried the app's origin. Without scripts it never can.
Probe = Literal["passed", "failed", "untried", "unscripted"]


class Ticket(msgspec.Struct, frozen=True):
    """A visit under way. The app sees only a random name for it, which links no two apps."""

    logout_id: str
    key: str
    app: str
    plain_return: bool
    framed: bool
    in_own_browser: bool
    # The page that answers it may offer the next visit in turn.
    was_offered: bool = False
    # The browser cannot probe the next app, so the server does.
    is_unscripted: bool = False


class NextStep(msgspec.Struct, frozen=True):
    """One app to visit in the window, or several to load in frames, or nothing left."""

    window: Delivery | None = None
    frames: tuple[Delivery, ...] = ()


class FrontChannel:
    def __init__(self, context: Context) -> None:
        self._context = context
        # By logout: the app that asked, then those still to visit. It is only ever a hint.
        self._to_come: Callable[[str], list[str]] = lru_cache(maxsize=256)(lambda logout_id: [])

    def due(self, logout: Logout, browser: str, spared: Collection[str]) -> list[Delivery]:
        """What this browser has yet to visit, each app's latest sign-in first."""

        def went_in_another_browser(visited: FrontFacts | None) -> bool:
            return browser == logout.head.browser and bool(visited and not visited.in_own_browser)

        if logout.read_at >= logout.head.deadline:
            return []
        return [
            delivery
            for delivery in reversed(logout.deliveries.values())
            if not delivery.proof
            and delivery.app not in spared
            and (delivery.awaits_visit or went_in_another_browser(delivery.front))
        ]

    def next_step(self, logout: Logout, browser: str, spared: Collection[str]) -> NextStep:
        """Whatever may strand the browser or keep it waiting comes after all that will not."""
        if not (due := self.due(logout, browser, spared)):
            return NextStep()
        standings = self._context.health.of([delivery.app for delivery in due])
        frames, windows, last_resorts = [], [], []
        for delivery in due:
            if delivery.plan.front == "frame" or not delivery.plan.front_answers:
                frames.append(delivery)
            elif _stage(delivery) in _FRAME_FIRST or standings[delivery.app].is_dead_end(
                self._context.settings.visit_seconds
            ):
                last_resorts.append(delivery)
            else:
                windows.append(delivery)

        def risk(delivery: Delivery) -> tuple[float, bool, bool]:
            postponed = _stage(delivery) is Stage.POSTPONED
            return standings[delivery.app].silent_for, delivery.plan.plain_return, postponed

        if frames or not windows:
            return NextStep(frames=tuple(frames or last_resorts))
        first = min(windows, key=risk)
        # Nothing obliges such an app to send the browser back. Before risking that, tell the rest.
        untold = tuple(d for d in windows if d.plan.plain_return and d.front is None)
        if first.plan.plain_return and untold and len(windows) > 1:
            return NextStep(frames=untold)
        return NextStep(window=first)

    def offer(
        self, logout: Logout, delivery: Delivery, browser: str, *, is_unscripted: bool = False
    ) -> Visit | None:
        """The visit in advance, so that a page can set out with no second request.

        It is only for a first visit to an app that has been sending browsers back.
        """
        silent_for = self._context.health.of([delivery.app])[delivery.app].silent_for
        if delivery.front or silent_for > self._context.settings.visit_seconds:
            return None
        if not is_unscripted:
            return self._visit(logout, delivery, browser, Stage.OFFERED)
        # With no probe of its own to make, the browser leaves at once.
        is_up = self._reaches(logout, delivery)
        return self._visit(logout, delivery, browser, is_unscripted=True) if is_up else None

    def withdraw_offers(self, logout: Logout, *, is_unscripted: bool = False) -> None:
        """The browser has asked again, so it may have dropped the page, as a double click does."""
        for delivery in logout.deliveries.values():
            is_in_frame = delivery.front is not None and delivery.front.framed
            has_just_left = is_unscripted and delivery.is_away(logout.read_at) and not is_in_frame
            if has_just_left or (_stage(delivery) is Stage.OFFERED and not delivery.proof):
                self._context.health.browser_came_back_from(delivery.app)
                facts = FrontFacts(stage=Stage.POSTPONED, at=self._context.clock())
                self._context.ledger.apply(
                    Change(logout.id).facts(delivery, facts).unless_proved(delivery)
                )

    def depart(self, logout: Logout, key: str, browser: str, probe: Probe) -> Visit | None:
        """Send the window to an app, or return None if this is not the time for it."""
        delivery = logout.deliveries.get(key)
        if not delivery or delivery.proof or not delivery.plan.front:
            return None
        if _stage(delivery) is Stage.OFFERED:  # It did not take the offer up.
            self._context.health.browser_came_back_from(delivery.app)
        # Another window is there now. With no script it may be a double click, which cancels the
        # first visit.
        if probe in ("passed", "failed") and delivery.is_away(logout.read_at):
            return None
        # A probe also fails at a healthy app that sends Cross-Origin-Resource-Policy.
        # An answer in a frame shows that the browser gets there, even if the server does not.
        has_answered = delivery.front is not None and delivery.front.result is not Result.NO_ANSWER
        in_doubt = probe != "passed" and not has_answered
        if in_doubt and not self._reaches(logout, delivery):
            return None
        if probe == "failed" and _stage(delivery) is not Stage.POSTPONED:
            self._record(logout, delivery, _PROBE_FAILED, Stage.POSTPONED)
            return None
        return self._visit(logout, delivery, browser, is_unscripted=probe == "unscripted")

    def frame(self, logout: Logout, delivery: Delivery, browser: str) -> Visit | None:
        return self._visit(logout, delivery, browser, framed=True)

    def plain_visits(self, logout: Logout, spared: Collection[str]) -> list[Visit]:
        """The addresses of the apps that never answer, which any page may load again."""
        visits = []
        for delivery in logout.deliveries.values():
            plan = delivery.plan
            if plan.front and not plan.front_answers and delivery.app not in spared:
                with contextlib.suppress(Problem):
                    adapter = self._context.adapter(plan.participant.protocol)
                    visits.append(adapter.visit(self._context.notice(logout.head, delivery), ""))
        return visits

    def frames_closed(self, logout: Logout, *, loaded: bool) -> None:
        """The page with the frames is gone, so those that have not answered will not."""
        for delivery in logout.deliveries.values():
            facts, plan = delivery.front, delivery.plan
            if not facts or not facts.framed or facts.stage is not Stage.AWAY:
                continue
            outcome = _NOT_BACK
            # All that can be known of an app that never answers is that its page was fetched.
            # A browser counts its own error page as loaded too.
            if loaded and not plan.front_answers and outbound.accepts_connections(plan.origin):
                outcome = Outcome(Result.NOTIFIED)
            outcome = outcome if facts.in_own_browser else outcome.without_cookies()
            stage = (
                Stage.POSTPONED
                if facts.is_advance_notice and plan.front == "window"
                else Stage.OVER
            )
            self._record(logout, delivery, outcome, stage, in_own_browser=facts.in_own_browser)

    def give_up(self, logout: Logout, key: str) -> None:
        """The browser has come back from this visit with no answer."""
        delivery = logout.deliveries.get(key)
        if delivery and delivery.front and delivery.front.stage in (Stage.AWAY, Stage.OFFERED):
            self._record(logout, delivery, _NOT_BACK, in_own_browser=delivery.front.in_own_browser)

    def ticket(self, token: str) -> Ticket | None:
        return self._context.store.get(layout.note("visit", token), Ticket)

    def answer(self, ticket: Ticket, outcome: Outcome) -> Logout | None:
        """Record what an app said when it sent the browser back. None if that is no news."""
        if not (logout := self._context.ledger.find(ticket.logout_id)):
            return None
        delivery = logout.deliveries[ticket.key]
        self._context.health.browser_came_back_from(delivery.app)
        is_repeat = bool(delivery.proof) or _stage(delivery) is Stage.OVER
        if is_repeat and (ticket.was_offered or ticket.is_unscripted):
            self.withdraw_offers(logout, is_unscripted=ticket.is_unscripted)
        if delivery.proof:
            return None
        outcome = delivery.plan.weigh(outcome)
        if not delivery.plan.works_without_cookie and (ticket.framed or not ticket.in_own_browser):
            outcome = outcome.without_cookies()
        # An app that was framed for being down or a dead end has recovered: give it the window.
        recovered = ticket.framed and delivery.plan.front == "window"
        stage = Stage.POSTPONED if recovered else Stage.OVER
        after = self._record(logout, delivery, outcome, stage, in_own_browser=ticket.in_own_browser)
        deliveries = logout.deliveries | {after.key: after}
        return None if is_repeat else msgspec.structs.replace(logout, deliveries=deliveries)

    def expect_step(self, logout: Logout) -> None:
        """Have the next trip to the store bring what the next step will most likely need."""
        apps = [d.app for d in logout.deliveries.values() if d.front is None and d.awaits_visit]
        asker = [logout.onward.app if logout.onward else ""]
        self._expect([*asker, *apps])
        self._to_come(logout.id)[:] = asker + apps[:-1]

    def expect_answer(self, logout_id: str) -> None:
        """The same for the step after an answer, if this process took the step before it."""
        self._expect(self._to_come(logout_id))

    def _expect(self, apps: list[str]) -> None:
        if apps:
            self._context.apps.expect(apps[-1])
            self._context.health.expect(apps[1:])

    def _reaches(self, logout: Logout, delivery: Delivery) -> bool:
        """The server's own probe. A failure is recorded."""
        if not (is_up := outbound.accepts_connections(delivery.plan.origin)):
            self._record(logout, delivery, _NO_CONNECTION, Stage.UNREACHABLE)
        return is_up

    def _visit(
        self,
        logout: Logout,
        delivery: Delivery,
        browser: str,
        stage: Stage = Stage.AWAY,
        *,
        framed: bool = False,
        is_unscripted: bool = False,
    ) -> Visit | None:
        context = self._context
        in_own_browser = browser == logout.head.browser
        token, plan = new_token(), delivery.plan
        try:
            adapter = context.adapter(plan.participant.protocol)
            visit = adapter.visit(context.notice(logout.head, delivery), token)
        except Problem as problem:
            self._record(logout, delivery, Outcome(Result.REFUSED, problem.cause))
            return None
        ticket = Ticket(
            logout.id,
            delivery.key,
            delivery.app,
            plan.plain_return,
            framed,
            in_own_browser,
            stage is Stage.OFFERED,
            is_unscripted,
        )
        context.store.send_along(putting(layout.note("visit", token), ticket, TICKET_LIFETIME))
        now = context.clock()
        is_untried = plan.plain_return and delivery.front is None
        is_owed_the_window = is_untried or _stage(delivery) is Stage.OFFERED
        facts = FrontFacts(
            stage=stage,
            at=now,
            result=delivery.front.result if delivery.front else Result.NO_ANSWER,
            detail=_NOT_BACK.detail,
            overdue_at=now + context.settings.visit_seconds,
            framed=framed,
            is_advance_notice=framed and is_owed_the_window,
            in_own_browser=in_own_browser,
        )
        change = Change(logout.id).facts(delivery, facts).unless_proved(delivery)
        if delivery.front is None:
            change.unless_visited(delivery)  # Of two windows that set out together, one goes.
        is_counted = plan.front_answers and not framed
        if is_counted:
            context.health.browser_left_for(delivery.app)
        if context.ledger.apply(change):
            return visit
        if is_counted:
            context.health.browser_came_back_from(delivery.app)
        return None

    def _record(
        self,
        logout: Logout,
        delivery: Delivery,
        outcome: Outcome,
        stage: Stage = Stage.OVER,
        *,
        in_own_browser: bool = True,
    ) -> Delivery:
        if outcome.result.is_proof and not delivery.plan.front_is_proof:
            outcome = _NO_PROOF
        now = self._context.clock()
        facts = FrontFacts(
            stage=stage,
            at=now,
            result=outcome.result,
            detail=outcome.detail,
            in_own_browser=in_own_browser,
            knows_no_session=outcome.knows_no_session,
        )
        change = Change(logout.id).facts(delivery, facts).unless_proved(delivery)
        proof = Proof(outcome.result, "front", now) if outcome.result.is_proof else None
        if proof:
            change.prove(delivery, proof)
        elif delivery.plan.back == "stand-in" and outcome.result is not Result.NO_ANSWER:
            change.schedule(delivery, None)  # The server's visit could do no better.
        after = Delivery(delivery.plan, delivery.back, facts, proof)
        report = partial(self._context.report, logout.head, after, "browser", outcome)
        self._context.ledger.apply_along(change, report)
        return after


def _stage(delivery: Delivery) -> Stage | None:
    return delivery.front.stage if delivery.front else None
