"""The browser's way through a logout: progress pages, visits, and the status page."""

import msgspec
from flask import Blueprint, Response, request
from markupsafe import Markup

from idp.common.clock import MINUTE
from idp.common.errors import Refusal
from idp.crypto.tokens import digest
from idp.logout import Cause, Logout, Outcome, Result, State
from idp.logout.adapter import RETURN_PATH
from idp.logout.delivery import Delivery
from idp.logout.front_channel import Probe
from idp.store import layout
from idp.web import signout
from idp.web.exchange import exchange, shortcut
from idp.web.pages import SECONDS_TO_READ, back_to, go_on_soon, leave, page
from idp.web.signout import progress
from idp.web.signout.progress import status_path
from idp.web.signout.triggers import own_logout
from idp.web.visitor import core, visitor

MAX_RETRIES_A_MINUTE = 10
# An app in a frame may do anything but take the window away.
SANDBOX = "allow-scripts allow-same-origin allow-forms"

routes = Blueprint("journey", __name__)

_PROBES: dict[str | None, Probe] = {"passed": "passed", "failed": "failed", None: "unscripted"}
_LOGOUT = f"{signout.CONFIRM}/<logout_id>"


@routes.get(f"{_LOGOUT}/next")
@routes.get(f"{_LOGOUT}/helper/next", defaults={"in_helper": True})
@shortcut
def next_step(logout_id: str, in_helper: bool = False) -> Response:
    visitor().expect()
    logout, engine = own_logout(logout_id), core().engine
    shown = exchange().argument("shown")
    if keys := shown or exchange().argument("unanswered"):
        for key in keys.split(",")[:2]:  # A page may watch over two visits.
            engine.front.give_up(logout, key, was_shown=bool(shown))
        logout = own_logout(logout_id)
    if frames := exchange().argument("frames"):
        engine.front.frames_closed(logout, loaded=frames == "loaded")
        logout = own_logout(logout_id)

    step = engine.itinerary.next_step(logout, signout.spared(logout), in_helper=in_helper)
    if step.window:
        return progress.progress_page(logout, step.window, in_helper=in_helper)
    return _frames(logout, step.frames, in_helper) if step.frames else progress.finish(logout)


@routes.get(f"{_LOGOUT}/visit/<key>")
@routes.get(f"{_LOGOUT}/helper/visit/<key>", defaults={"in_helper": True})
@shortcut
def visit(logout_id: str, key: str, in_helper: bool = False) -> Response:
    logout = own_logout(logout_id)
    probe = _PROBES.get(exchange().argument("probe"), "untried")
    if trip := core().engine.front.depart(logout, key, probe, in_helper=in_helper):
        values = progress.progress_values(logout, logout.deliveries[key], in_helper=in_helper)
        return leave(trip, **values)
    return signout.follow(logout_id, in_helper=in_helper)


@routes.get(f"{_LOGOUT}/frame/<key>")
def frame(logout_id: str, key: str) -> Response:
    """A frame can only GET, so a visit by POST starts from this page inside it."""
    logout = own_logout(logout_id)
    delivery = logout.deliveries.get(key)
    if delivery and (trip := core().engine.front.frame(logout, delivery)):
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

    can_go_on = onward is not None and engine.has_way_on(onward)
    steering, visits_due = "steer" in request.args, bool(logout.visits_due(spared))
    asker = [row for row in rows if onward and can_go_on and row.app == onward.app]
    returns_soon = "stay" not in request.args and any(not r.delivery.is_certain for r in asker)
    mute = (d.key for d in deliveries if d.is_in_helper(logout.read_at) and d.keeps_browser)
    response = page(
        "status.html",
        policy={"frame-src": " ".join(origins) or "'none'"},
        logout_frames=logout_frames,
        path=status_path(logout_id),
        rows=rows,
        rejoined=spared,
        awaiting_reply=[row.app for row in rows if logout.awaits_reply(row.delivery)],
        others=(others := engine.ledger.find_each(onward.others) if onward else []),
        complete=engine.is_complete(logout),
        certain=all(
            row.delivery.is_certain for row in [*rows, *(r for o in others for r in o.rows())]
        ),
        complete_for_asker=can_go_on and engine.is_complete(logout, for_asker=True),
        steering=steering,
        settled=all(row.state is not State.PENDING for row in rows),
        visits_due=visits_due,
        click_due=any(each.awaits_click and each.app not in spared for each in deliveries),
        browser_away=any(delivery.is_away(logout.read_at) for delivery in deliveries),
        showing=next(mute, ""),
        # Changes whenever the visits get further, which is how a stuck helper is noticed.
        progress=digest(*(repr(delivery.front) for delivery in deliveries)),
        can_go_on=can_go_on,
        returns_in=SECONDS_TO_READ if returns_soon else 0,
        app_name=app.name if app else "",
        is_of_one_app=logout.head.cause is Cause.ONE_APP,
        signed_in_again=visitor().user is not None,
        visit_seconds=core().settings.logout.visit_seconds,
    )
    if returns_soon and not steering:
        go_on_soon(response, f"{status_path(logout_id)}/{'next' if visits_due else 'continue'}")
    return response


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
    # With no helper, the form has opened a tab of its own, which can be spared just as well.
    return signout.steer(logout_id) if with_helper else signout.follow(logout_id, in_helper=True)


@routes.get(f"{_LOGOUT}/continue")
def go_on(logout_id: str) -> Response:
    logout = own_logout(logout_id)
    return progress.go_on(logout, complete=core().engine.is_complete(logout, for_asker=True))


def _frames(logout: Logout, deliveries: tuple[Delivery, ...], in_helper: bool) -> Response:
    logout_urls = []
    for delivery in deliveries:
        if trip := core().engine.front.frame(logout, delivery):
            by_post = f"{status_path(logout.id)}/frame/{delivery.key}"
            logout_urls.append(trip.url if trip.form is None else by_post)
    origins = " ".join({delivery.plan.origin for delivery in deliveries})
    return page(
        "frames.html",
        policy={"frame-src": f"'self' {origins}"},
        logout_urls=logout_urls,
        helper_urls=[],  # Older templates use it.
        sandbox=SANDBOX,
        path=progress.steps_path(logout.id, in_helper),
        visit_seconds=core().settings.logout.visit_seconds,
    )
