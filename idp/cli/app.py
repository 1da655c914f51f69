"""`idp app`"""

import click

from idp.cli import app_add
from idp.cli.common import assignments, json_option, opened, print_json, print_records, print_table


@click.group()
def app() -> None:
    """Add, inspect and configure apps."""


app.add_command(app_add.add)


@app.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the apps."""
    records = [{"id": a.id, "protocol": a.protocol, "name": a.name} for a in opened().apps.all()]
    print_records(records, ["id", "protocol", "name"], as_json, "There are no apps.")


@app.command()
@click.argument("app_id", metavar="ID")
@json_option
def show(app_id: str, as_json: bool) -> None:
    """Show an app's endpoints and settings."""
    import msgspec

    from idp.protocols import APP_KINDS

    core = opened()
    found = core.apps.get(app_id)
    kind = APP_KINDS[found.protocol]
    facts = {"id": found.id, "protocol": found.protocol, **kind.summary(found)}
    settings = msgspec.structs.asdict(found.settings_as(kind.settings))
    settings["ask"] = found.when_to_ask(core.settings)
    if settings["release"] is None:
        settings["release"] = core.settings.signin.release
    if as_json:
        print_json({**facts, "settings": settings})
        return
    print_table(
        [
            (name if position == 0 else " ", item)
            for name, value in facts.items()
            for position, item in enumerate(value if isinstance(value, list) and value else [value])
        ]
    )
    click.echo("\nSettings (* was set with `idp app set`)")
    print_table([(key + " *" * (key in found.overrides), v) for key, v in settings.items()])


@app.command("set")
@click.argument("app_id", metavar="ID")
@click.argument("pairs", nargs=-1, metavar="[KEY=VALUE]...")
@click.option("--unset", multiple=True, metavar="KEY", help="Go back to the default.")
def set_(app_id: str, pairs: tuple[str, ...], unset: tuple[str, ...]) -> None:
    """Change an app's settings. `idp app show` lists them."""
    from idp import validation
    from idp.apps import App
    from idp.protocols import APP_KINDS

    if not pairs and not unset:
        raise click.UsageError("Give at least one KEY=VALUE, or --unset KEY.")
    core = opened()
    found = core.apps.get(app_id)
    kind = APP_KINDS[found.protocol]
    known = validation.keys_of(kind.settings)
    overrides = dict(found.overrides)
    for key in unset:
        validation.check_known(key, known)
        overrides.pop(key, None)
    for key, value in assignments(pairs):
        validation.check_known(key, known)
        overrides[key] = validation.from_text(key, value, known[key])
    validation.convert(overrides, kind.settings)
    kind.check(App(found.registration, overrides))
    core.apps.configure(found, overrides)
    click.echo(f"Saved the settings of {found.id}.")


@app.command()
@click.argument("app_id", metavar="ID")
def remove(app_id: str) -> None:
    """Remove an app. Users who are signed in to it can then no longer be signed out of it."""
    core = opened()
    core.apps.remove(core.apps.get(app_id))
    click.echo(f"Removed {app_id}.")
