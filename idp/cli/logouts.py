"""`idp logouts`: was this user really signed out, of what, and when?"""

import itertools
from typing import TYPE_CHECKING

import click

from idp.cli.common import json_option, opened, print_json, print_records, print_table
from idp.cli.logout import PATIENCE, start_engine
from idp.errors import Problem, excerpt

if TYPE_CHECKING:
    from idp.core import Core
    from idp.logout import Logout


@click.group()
def logouts() -> None:
    """Look up and retry past logouts."""


@logouts.command("list")
@click.option("--user", "name", metavar="NAME", help="Only this user's.")
@click.option("--incomplete", is_flag=True, help="Only those with an app that may be signed in.")
@click.option("--limit", type=click.IntRange(1, 10**6), default=50, show_default=True, metavar="N")
@json_option
def list_(name: str | None, incomplete: bool, limit: int, as_json: bool) -> None:
    """List logouts, the latest first."""
    from idp.logout.summary import summarise

    core = opened()
    found = core.logouts.newest_first()
    if name:
        own = core.logouts.find_each(core.sessions.ids_for_user(name))
        found = iter(sorted(own, key=lambda logout: -logout.head.started_at))
    wanted = (logout for logout in found if not (incomplete and logout.is_complete()))
    records = [summarise(logout) for logout in itertools.islice(wanted, limit)]
    columns = ["id", "started_at", "user", "cause", "signed_out", "not_signed_out"]
    print_records(records, columns, as_json, "There are no such logouts.")


@logouts.command()
@click.argument("logout_id", metavar="ID")
@json_option
def show(logout_id: str, as_json: bool) -> None:
    """Show what became of each app in one logout."""
    _print(_get(opened(), logout_id), as_json)


@logouts.command()
@click.argument("logout_id", metavar="ID")
@json_option
def retry(logout_id: str, as_json: bool) -> None:
    """Try again each app that is not known to be signed out."""
    core = opened()
    logout = _get(core, logout_id)
    start_engine(core)
    core.engine.retry(logout, with_browser=False, patience=PATIENCE)
    _print(_get(core, logout_id), as_json)


def _get(core: "Core", logout_id: str) -> "Logout":
    if logout := core.logouts.find(logout_id):
        return logout
    if core.sessions.find(logout_id):
        raise Problem("That session is still live.", f"End it: `idp logout --session {logout_id}`.")
    raise Problem(f"There is no logout {excerpt(logout_id)}.", "See `idp logouts list`.")


def _print(logout: "Logout", as_json: bool) -> None:
    from idp.logout.summary import summarise

    summary = summarise(logout)
    if as_json:
        print_json(summary)
        return
    print_table([(key, summary[key]) for key in ("id", "user", "started_at", "cause", "initiator")])
    click.echo()
    columns = ["app", "state", "channel", "at", "attempts", "detail"]
    print_records(summary["apps"] + summary["other_deliveries"], columns, False, "It had no apps.")
