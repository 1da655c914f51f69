"""`idp backup` and `idp restore`"""

import os
from pathlib import Path

import click

from idp.cli.common import a_file, actor, administering, unwind_on_sigterm


@click.command()
@click.argument("file", type=a_file)
@click.option("--force", is_flag=True, help="Overwrite the file.")
def backup(file: Path, force: bool) -> None:
    """Save settings, keys, users, apps and past logouts in one file."""
    from idp import text
    from idp.admin.backup import back_up

    admin = administering()
    made = back_up(admin.core, admin.journal, file, force=force)
    held = f"{text.count(made.users, 'user')} and {text.count(made.apps, 'app')}"
    click.echo(f"Saved {held} in {file}. It holds the private keys: keep it safe.")


@click.command()
@click.argument("file", type=a_file)
@click.option("--force", is_flag=True, help="Replace the home's files, users and apps.")
@click.pass_obj
def restore(folder: Path, file: Path, force: bool) -> None:
    """Fill the home folder and its store from a backup. No session comes back."""
    from idp import text
    from idp.admin import backup
    from idp.home import Home

    unwind_on_sigterm()
    made = backup.restore(Home(folder), file, actor(), os.environ, force=force)
    held = f"{text.count(made.users, 'user')} and {text.count(made.apps, 'app')}"
    click.echo(f"Restored {held}, as of {made.made_at}. Restart any server that is running.")
