"""Chooses the channels by which each participant of a session will be told."""

from collections.abc import Sequence

from idp import audit, urls
from idp.apps import App, AppSettings
from idp.errors import Problem
from idp.logout import steps, webhook
from idp.logout.adapter import Notice
from idp.logout.context import Context
from idp.logout.delivery import Plan
from idp.logout.record import Head
from idp.sessions import Participant


def plan_logout(context: Context, head: Head, participants: Sequence[Participant]) -> list[Plan]:
    apps = context.apps.find_each(participant.app for participant in participants)
    advice = context.hooks.advise(head, participants)

    plans = []
    for participant in participants:
        if not advice[participant.app].reaches:
            plans.append(Plan(participant=participant, excuse="excluded"))
            continue
        plan = plan_delivery(context, head, participant, apps.get(participant.app))
        # A hook's step stands in for a logout endpoint that the app lacks.
        has_step = advice[participant.app].steps
        plans.append(_unlisted(plan) if plan.excuse == "no-endpoint" and has_step else plan)

    for app_id, of in {participant.app: participant for participant in participants}.items():
        for step in advice[app_id].steps if advice[app_id].reaches else ():
            plans.append(plan_delivery(context, head, steps.as_participant(step, of), None))
    if context.settings.webhook_url:
        plans.append(webhook.plan(head, participants))
    return plans


def plan_delivery(context: Context, head: Head, participant: Participant, app: App | None) -> Plan:
    try:
        channels = context.adapter(participant.protocol).channels(Notice(head, participant, app))
    except Problem as problem:
        audit.warn("plan.failed", id=head.id, app=participant.app, cause=problem.cause)
        return Plan(participant=participant, excuse="unknown-app")
    if channels.excluded:
        return Plan(participant=participant, excuse="excluded")
    if not channels.back and not channels.front_url:
        return Plan(participant=participant, excuse="no-endpoint")

    settings = app.settings if app else AppSettings()
    needs_browser = settings.needs_browser and bool(channels.front_url)
    return Plan(
        participant=participant,
        back="direct" if channels.back else "stand-in" if channels.stand_in else None,
        back_is_proof=not needs_browser
        and (channels.back or (channels.stand_in and settings.works_without_cookie)),
        front=(settings.front_channel or channels.front) if channels.front_url else None,
        front_answers=channels.front_answers,
        plain_return=channels.plain_return,
        works_without_cookie=settings.works_without_cookie,
        origin=urls.origin(channels.front_url) if channels.front_url else "",
    )


def _unlisted(plan: Plan) -> Plan:
    return Plan(participant=plan.participant, excuse=plan.excuse, listed=False)
