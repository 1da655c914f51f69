"""`idp metadata`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from idp.cli.common import json_option, opened, print_records
from idp.errors import Problem

if TYPE_CHECKING:
    from idp.apps import Registration
    from idp.core import Core

MAX_SIZE = 256 * 1024 * 1024
DOWNLOAD_SECONDS = 120


@click.group()
def metadata() -> None:
    """Load and list SAML metadata."""


@metadata.command()
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@click.option(
    "--wsfed", is_flag=True, help="Prefer WS-Federation for an app that also speaks SAML."
)
def load(paths: tuple[str, ...], wsfed: bool) -> None:
    """Register the apps in files, folders or URLs. Default: the home's metadata folder.

    If any of them holds no usable SP, nothing is loaded.
    """
    from idp import text

    core = opened()
    found: dict[str, Registration] = {}
    failures = []
    for path in paths or [str(core.home.metadata)]:
        try:
            found |= {registration.id: registration for registration in _read(core, path, wsfed)}
        except Problem as problem:
            failures.append(f"{problem.cause} {problem.remedy}".strip())
    if failures:
        raise Problem("\n".join(failures), "Nothing was loaded.")

    known = core.apps.find_each(found)
    core.apps.register(list(found.values()))
    for new in found.values():
        old = known.get(new.id)
        same = old and bytes(old.registration.details) == bytes(new.details)
        click.echo(
            f"{'Unchanged' if same else 'Updated' if old else 'Added'} {new.id} ({new.name})"
        )
    click.echo(f"Loaded {text.count(len(found), 'SP')}.")


@metadata.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the loaded SAML SPs."""
    from idp.saml import apps

    records = [apps.summary(app) for app in opened().apps.all() if app.protocol == apps.PROTOCOL]
    columns = ["entity_id", "name", "logout_bindings", "valid_until"]
    print_records(records, columns, as_json, "No SP is loaded.")


def _read(core: "Core", path: str, wsfed: bool) -> list["Registration"]:
    """A folder may hold other files too, so long as one of them has an SP."""
    if "://" in path or not Path(path).is_dir():
        return _registrations(core, path, wsfed)
    registrations = []
    for file in sorted(Path(path).iterdir()):
        if file.suffix.lower() == ".xml" and not file.name.startswith("."):
            try:
                registrations += _registrations(core, str(file), wsfed)
            except Problem as problem:
                click.echo(f"Skipped {problem.cause}", err=True)
    if not registrations:
        raise Problem(f"{path}: This folder has no .xml file with a usable SP.")
    return registrations


def _registrations(core: "Core", source: str, wsfed: bool) -> list["Registration"]:
    from idp import loading, text

    data = _download(core, source) if "://" in source else text.read_file(Path(source), MAX_SIZE)
    try:
        findings = list(loading.find_in(data, source, core.clock(), prefer_wsfed=wsfed))
    except Problem as problem:
        raise Problem(f"{source}: {problem.cause}", problem.remedy) from problem
    registrations = [finding.registration for finding in findings if finding.registration]
    if not registrations:
        reasons = list(dict.fromkeys(finding.remark for finding in findings))
        raise Problem(f"{source}: No usable SP. {' '.join(reasons[:5]) or 'It has no entities.'}")
    for finding in findings:
        if finding.is_sp and finding.remark:
            label = "Note on" if finding.registration else "Skipped"
            click.echo(f"{label} {finding.entity_id}: {finding.remark}", err=True)
    return registrations


def _download(core: "Core", url: str) -> bytes:
    answer = core.http.request(url, time_limit=DOWNLOAD_SECONDS, size_limit=MAX_SIZE)
    if answer.status != 200:
        remedy = "Give the address that it redirects to." if 300 <= answer.status < 400 else ""
        raise Problem(f"{url} answered with HTTP {answer.status}.", remedy)
    return answer.body
