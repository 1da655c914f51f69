"""The browser's way through a logout: progress pages, visits, and the status page."""

import msgspec
from flask import Blueprint, Response, request
from markupsafe import Markup

from idp.browser import progress, signout
from idp.browser.exchange import exchange, shortcut
from idp.browser.pages import back_to, leave, page
from idp.browser.progress import status_path
from idp.browser.signout import own_logout
from idp.browser.visitor import core, visitor
from idp.clock import MINUTE
from idp.errors import Refusal
from idp.logout import Cause, Logout, Outcome, Result, State
from idp.logout.adapter import RETURN_PATH
from idp.logout.delivery import Delivery
from idp.logout.front_channel import Probe
from idp.store import layout
from idp.tokens import digest

MAX_RETRIES_A_MINUTE = 10
# An app in a frame may do anything but take the window away.
SANDBOX = "allow-scripts allow-same-origin allow-forms"

routes = Blueprint("journey", __name__)

_PROBES: dict[str | None, Probe] = {"passed": "passed", "failed": "failed", None: "unscripted"}
_LOGOUT = f"{signout.CONFIRM}/<logout_id>"


@routes.get(f"{_LOGOUT}/next")
@shortcut
def next_step(logout_id: str) -> Response:
    visitor().expect()
    logout, front = own_logout(logout_id), core().engine.front
    if key := exchange().argument("unanswered"):
        front.give_up(logout, key)
        logout = own_logout(logout_id)
    if frames := exchange().argument("frames"):
        front.frames_closed(logout, loaded=frames == "loaded")
        logout = own_logout(logout_id)

    step = front.next_step(logout, visitor().id, signout.spared(logout))
    if step.window:
        return progress.progress_page(logout, step.window)
    return _frames(logout, step.frames) if step.frames else progress.finish(logout)


@routes.get(f"{_LOGOUT}/visit/<key>")
@shortcut
def visit(logout_id: str, key: str) -> Response:
    logout = own_logout(logout_id)
    probe = _PROBES.get(exchange().argument("probe"), "untried")
    if trip := core().engine.front.depart(logout, key, visitor().id, probe):
        return leave(trip, **progress.progress_values(logout, logout.deliveries[key]))
    return signout.follow(logout_id)


@routes.get(f"{_LOGOUT}/frame/<key>")
def frame(logout_id: str, key: str) -> Response:
    """A frame can only GET, so a visit by POST starts from this page inside it."""
    logout = own_logout(logout_id)
    delivery = logout.deliveries.get(key)
    if delivery and (trip := core().engine.front.frame(logout, delivery, visitor().id)):
        return leave(trip, framed=True)
    return page("frame-done.html", policy={"frame-ancestors": "'self'"})


@routes.get(f"{RETURN_PATH}<token>")
def plain_return(token: str) -> Response:
    ticket = core().engine.front.ticket(token)
    # Any other ticket is redeemed only by its protocol's signed answer.
    if not ticket or not ticket.plain_return:
        raise Refusal("This answers no logout request of ours, or comes too late.")
    return signout.came_back(token, Outcome(Result.NOTIFIED))


@routes.get(signout.ANSWERED)
def answered() -> Response:
    answer = core().sealer.open(request.args.get("answer", ""), signout.Answer)
    return signout.came_back(answer.token, answer.outcome) if answer else back_to(signout.CONFIRM)


@routes.get(_LOGOUT)
def status(logout_id: str) -> Response:
    logout, engine = own_logout(logout_id), core().engine
    onward, deliveries = logout.onward, logout.deliveries.values()
    spared = signout.spared(logout)
    rows = [row for row in logout.rows() if not (onward and row.app in onward.spared)]
    app = core().apps.find(onward.app) if onward and onward.app else None
    origins = {delivery.plan.origin for delivery in deliveries if not delivery.plan.front_answers}

    def logout_frames() -> Markup:
        frame = Markup('<iframe src="{}" title="Signing out" hidden sandbox="{}"></iframe>')
        visits = engine.front.plain_visits(logout, spared)
        return Markup().join(frame.format(visit.url, SANDBOX) for visit in visits)

    return page(
        "status.html",
        policy={"frame-src": " ".join(origins) or "'none'"},
        logout_frames=logout_frames,
        path=status_path(logout_id),
        rows=rows,
        rejoined=spared,
        others=engine.ledger.find_each(onward.others) if onward else [],
        complete=engine.is_complete(logout),
        steering="steer" in request.args,
        settled=all(row.state is not State.PENDING for row in rows),
        visits_due=bool(engine.front.due(logout, visitor().id, spared)),
        browser_away=any(delivery.is_away(logout.read_at) for delivery in deliveries),
        # Changes whenever the visits get further, which is how a stuck helper is noticed.
        progress=digest(*(repr(delivery.front) for delivery in deliveries)),
        can_go_on=bool(onward and engine.has_way_on(onward)),
        app_name=app.name if app else "",
        is_of_one_app=logout.head.cause is Cause.ONE_APP,
        signed_in_again=visitor().user is not None,
        visit_seconds=core().settings.logout.visit_seconds,
    )


@routes.post(f"{_LOGOUT}/retry")
def retry(logout_id: str) -> Response:
    visitor().check_csrf()
    logout = own_logout(logout_id)
    counter = layout.note("retries", logout_id)
    if core().store.run("count_attempt", [counter], 1, MINUTE)[0] > MAX_RETRIES_A_MINUTE:
        raise Refusal("That has been tried too often. Wait a minute.", status=429)
    with_helper = request.form.get("helper") == "1"
    if logout.onward:
        onward = msgspec.structs.replace(logout.onward, from_status_page=with_helper)
        core().engine.set_onward(logout_id, onward)
    core().engine.retry(logout, with_browser=True)
    return signout.follow(logout_id, with_helper=with_helper)


@routes.get(f"{_LOGOUT}/continue")
def go_on(logout_id: str) -> Response:
    logout = own_logout(logout_id)
    return progress.go_on(logout, complete=core().engine.is_complete(logout, for_asker=True))


def _frames(logout: Logout, deliveries: tuple[Delivery, ...]) -> Response:
    logout_urls, helper_urls = [], []
    for delivery in deliveries:
        if trip := core().engine.front.frame(logout, delivery, visitor().id):
            by_post = f"{status_path(logout.id)}/frame/{delivery.key}"
            logout_urls.append(trip.url if trip.form is None else by_post)
            if delivery.plan.front == "window" and not delivery.plan.front_answers:
                helper_urls.append(trip.url)
    origins = " ".join({delivery.plan.origin for delivery in deliveries})
    return page(
        "frames.html",
        policy={"frame-src": f"'self' {origins}"},
        logout_urls=logout_urls,
        helper_urls=helper_urls,
        sandbox=SANDBOX,
        path=status_path(logout.id),
        visit_seconds=core().settings.logout.visit_seconds,
    )
