"""`idp session`"""

import click

from idp.cli.common import json_option, opened, print_records


@click.group()
def session() -> None:
    """Inspect live sessions."""


@session.command("list")
@click.option("--user", "name", metavar="NAME", help="Only this user's.")
@json_option
def list_(name: str | None, as_json: bool) -> None:
    """List the sessions, and the apps in each."""
    from idp.clock import to_iso

    index = opened().sessions
    sessions = index.of_user(name) if name else index.all()
    records = [
        {
            "id": each.id,
            "user": each.user,
            "signed_in_at": to_iso(each.authentication.at),
            "expires_at": to_iso(each.expires_at),
            "address": each.authentication.address,
            "single_sign_on": index.is_active(each),
            "apps": list(dict.fromkeys(participant.app for participant in each.participants)),
        }
        for each in sorted(sessions, key=lambda each: each.authentication.at)
    ]
    columns = ["id", "user", "signed_in_at", "single_sign_on", "apps"]
    print_records(records, columns, as_json, "There are no sessions.")
