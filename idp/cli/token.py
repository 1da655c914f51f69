"""`idp token`"""

import click

from idp.cli.common import administering, json_option, print_records


@click.group()
def token() -> None:
    """Manage tokens for the administration API."""


@token.command()
@click.argument("name")
@click.option("--user", required=True, metavar="NAME", help="The administrator whom it acts for.")
@click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=90,
    show_default=True,
    metavar="N",
    help="How long it lasts.",
)
def create(name: str, user: str, days: int) -> None:
    """Print a new token. It cannot be shown again."""
    click.echo(administering().tokens.create(name, user, days))


@token.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the tokens."""
    from idp.common.clock import to_iso

    records = [
        {"name": each.name, "user": each.user, "expires_at": to_iso(each.expires_at)}
        for each in sorted(administering().tokens.all().values(), key=lambda each: each.name)
    ]
    print_records(records, ["name", "user", "expires_at"], as_json, "There are no tokens.")


@token.command()
@click.argument("name")
def revoke(name: str) -> None:
    """End a token."""
    administering().tokens.revoke(name)
    click.echo(f"Revoked {name}.")
