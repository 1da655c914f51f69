"""`idp changes`"""

import itertools

import click

from idp.cli.common import administering, json_option, limit_option, print_records


@click.command()
@click.option("--search", default="", metavar="TEXT", help="In the actor, action or subject.")
@limit_option
@json_option
def changes(search: str, limit: int, as_json: bool) -> None:
    """List what administrators have done, the latest first."""
    found = itertools.islice(administering().journal.search(search), limit)
    columns = ["at", "actor", "action", "subject", "detail"]
    print_records(found, columns, as_json, "There are no such changes.")
