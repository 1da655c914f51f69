"""`idp session`"""

import click

from idp.cli.common import administering, json_option, print_records


@click.group()
def session() -> None:
    """Inspect live sessions."""


@session.command("list")
@click.option("--user", "name", default="", metavar="NAME", help="Only this user's.")
@json_option
def list_(name: str, as_json: bool) -> None:
    """List the sessions, the oldest first, and the apps in each."""
    found = reversed(list(administering().sessions.search(user=name)))
    columns = ["id", "user", "signed_in_at", "single_sign_on", "apps"]
    print_records(found, columns, as_json, "There are no sessions.")
