"""`idp user`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from idp.cli.common import (
    assignments,
    json_option,
    opened,
    print_records,
    progress,
    secret_from_stdin,
)
from idp.cli.logout import sign_out_users
from idp.errors import Problem

if TYPE_CHECKING:
    from idp.core import Core

password_option = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input, not a prompt."
)


@click.group()
def user() -> None:
    """Manage local users."""


@user.command()
@click.argument("name")
@password_option
@click.option("--attr", "pairs", multiple=True, metavar="NAME=VALUE", help="Repeat for each value.")
def add(name: str, password_stdin: bool, pairs: tuple[str, ...]) -> None:
    """Add a user."""
    attributes: dict[str, list[str]] = {}
    for attribute, value in assignments(pairs):
        if value:
            attributes.setdefault(attribute, []).append(value)
    core = opened()
    added = core.users.add(name, _new_password(core, password_stdin), attributes)
    click.echo(f"Added {added.name}.")


@user.command("import")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--encoding", help="For a file that is not Unicode, such as windows-1252.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
def import_(file: Path, encoding: str | None, dry_run: bool) -> None:
    """Add or update users from a CSV file, all or none.

    Its columns are username, password, and one for each attribute.
    """
    from idp import text
    from idp.logout import Cause
    from idp.users import importing, user_list

    entries = user_list.read(text.read_file(file, user_list.MAX_FILE_SIZE), encoding)
    core = opened()
    with progress("Hashing passwords", len(entries)) as advance:
        changes = importing.plan(core.users, entries, advance)
    added = sum(change.before is None for change in changes)
    unchanged = sum(change.before == change.after for change in changes)
    summary = f"{added} added, {len(changes) - added - unchanged} updated, {unchanged} unchanged."
    if dry_run:
        click.echo(f"Nothing was changed. It would be: {summary}")
        return
    importing.apply(core.users, changes)
    click.echo(summary)
    renewed = [change.after.name for change in changes if change.changes_password]
    sign_out_users(core, renewed, Cause.PASSWORD_CHANGED)


@user.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the users."""
    records = [
        {"username": each.name, "disabled": each.disabled, "attributes": each.attributes}
        for each in opened().users.all()
    ]
    print_records(records, ["username", "disabled", "attributes"], as_json, "There are no users.")


@user.command()
@click.argument("name")
@password_option
def passwd(name: str, password_stdin: bool) -> None:
    """Set a user's password, and sign them out everywhere."""
    from idp.logout import Cause

    core = opened()
    before = core.users.get(name)
    core.users.replace([(before, before.with_password(_new_password(core, password_stdin)))])
    click.echo(f"Changed the password of {before.name}.")
    sign_out_users(core, [before.name], Cause.PASSWORD_CHANGED)


@user.command()
@click.argument("name")
def disable(name: str) -> None:
    """Stop a user from signing in, and sign them out everywhere."""
    from idp.logout import Cause

    core = opened()
    before = core.users.get(name)
    core.users.replace([(before, before.with_disabled(True))])
    click.echo(f"Disabled {before.name}.")
    sign_out_users(core, [before.name], Cause.USER_DISABLED)


@user.command()
@click.argument("name")
def enable(name: str) -> None:
    """Let a disabled user sign in again."""
    core = opened()
    before = core.users.get(name)
    core.users.replace([(before, before.with_disabled(False))])
    click.echo(f"Enabled {before.name}.")


@user.command()
@click.argument("name")
def remove(name: str) -> None:
    """Remove a user, and sign them out everywhere."""
    from idp.logout import Cause

    core = opened()
    before = core.users.get(name)
    core.users.replace([(before, None)])
    click.echo(f"Removed {before.name}.")
    sign_out_users(core, [before.name], Cause.USER_REMOVED)


def _new_password(core: "Core", from_stdin: bool) -> str:
    from idp.users import passwords

    if from_stdin:
        password = secret_from_stdin()
    elif sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        raise Problem("There is no terminal to ask for the password.", "Use --password-stdin.")
    passwords.check_usable(password, core.settings.signin.min_password_length)
    return password
