"""`idp logout`, and the ending of sessions for other commands."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from idp.cli.common import opened, progress
from idp.errors import Problem, excerpt

if TYPE_CHECKING:
    from idp.core import Core
    from idp.logout import Cause
    from idp.sessions import Session

BATCH = 100
# How long to wait for each batch's deliveries. The rest stay queued for the worker.
PATIENCE = 4


@click.command()
@click.option("--user", "name", metavar="NAME", help="Every session of this user.")
@click.option("--session", "session_id", metavar="ID", help="This session.")
@click.option("--app", "app_id", metavar="ID", help="Every session that has used this app.")
@click.option("--all", "everyone", is_flag=True, help="Every session.")
def logout(name: str | None, session_id: str | None, app_id: str | None, everyone: bool) -> None:
    """End sessions, and sign them out of all their apps."""
    from idp.logout import Cause

    if sum(map(bool, (name, session_id, app_id, everyone))) != 1:
        raise click.UsageError("Give one of --user, --session, --app and --all.")
    core = opened()
    if name:
        sessions = core.sessions.of_user(name) or core.sessions.of_user(core.users.get(name).name)
    elif session_id:
        sessions = core.sessions.find_each([session_id])
        if not sessions and not core.logouts.find(session_id):
            raise Problem(f"There is no session {excerpt(session_id)}.", "See `idp session list`.")
    else:
        sessions = [s for s in core.sessions.all() if not app_id or s.participants_from(app_id)]
        if app_id and not sessions:
            core.apps.get(app_id)  # A misspelt id must not pass for an app that nobody uses.
    if sessions:
        _end(core, sessions, Cause.ADMINISTRATOR)
    else:
        click.echo("There was no session to end.")


def sign_out_users(core: "Core", names: Sequence[str], cause: "Cause") -> None:
    if sessions := [session for name in names for session in core.sessions.of_user(name)]:
        _end(core, sessions, cause)


def start_engine(core: "Core") -> None:
    from idp import audit, protocols

    audit.write_to_stderr()
    protocols.install(core)


def _end(core: "Core", sessions: Sequence["Session"], cause: "Cause") -> None:
    from idp import text
    from idp.logout import State

    start_engine(core)
    batches = [sessions[start : start + BATCH] for start in range(0, len(sessions), BATCH)]
    with progress("Signing out", len(sessions)) as advance:
        for batch in batches:
            core.engine.end(batch, cause, patience=PATIENCE)
            advance(len(batch))

    states = Counter(
        row.state
        for batch in batches
        for ended in core.logouts.find_each([session.id for session in batch])
        for row in ended.rows()
    )
    tally = ", ".join(f"{states[state]} {state}" for state in reversed(State) if states[state])
    click.echo(f"Ended {text.count(len(sessions), 'session')}. Apps: {tally or 'none'}.")
    if not all(state.is_signed_out for state in states):
        command = f"show {sessions[0].id}" if len(sessions) == 1 else "list --incomplete"
        click.echo(f"Some may still be signed in: see `idp logouts {command}`.")
