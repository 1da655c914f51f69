"""`idp app add`, for apps that have no metadata."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from idp.cli.common import opened, secret_from_stdin
from idp.errors import Problem, excerpt

if TYPE_CHECKING:
    from idp.apps import Registration

MAX_JWKS_SIZE = 64 * 1024

replace_option = click.option(
    "--replace", is_flag=True, help="Replace an app with this ID. Its settings stay."
)


@click.group()
def add() -> None:
    """Register an app. For SAML, use `idp metadata load`."""


@add.command()
@click.argument("app_id", metavar="ID")
@click.option("--secret-stdin", is_flag=True, help="Read the client secret from standard input.")
@click.option("--jwks", type=click.Path(path_type=Path), help="Public keys for private_key_jwt.")
@click.option("--redirect-uri", multiple=True, metavar="URL", help="May be repeated.")
@click.option("--post-logout-redirect-uri", multiple=True, metavar="URL", help="May be repeated.")
@click.option("--backchannel-logout-uri", default="", metavar="URL")
@click.option("--frontchannel-logout-uri", default="", metavar="URL")
@replace_option
def oidc(
    app_id: str,
    secret_stdin: bool,
    jwks: Path | None,
    redirect_uri: tuple[str, ...],
    post_logout_redirect_uri: tuple[str, ...],
    backchannel_logout_uri: str,
    frontchannel_logout_uri: str,
    replace: bool,
) -> None:
    """Register an OpenID Connect client. With no secret and no keys it is a public one."""
    from idp import text
    from idp.oidc import clients

    details = clients.Details(
        redirect_uris=redirect_uri,
        post_logout_redirect_uris=post_logout_redirect_uri,
        backchannel_logout_uri=backchannel_logout_uri,
        frontchannel_logout_uri=frontchannel_logout_uri,
        secret_hash=clients.hash_secret(secret_from_stdin()) if secret_stdin else "",
        jwks=clients.read_jwks(text.read_file(jwks, MAX_JWKS_SIZE)) if jwks else None,
    )
    _save(clients.registration(app_id, details), replace)
    click.echo(f"Saved {app_id}, a {'public' if details.is_public else 'confidential'} client.")
    if redirect_uri and not backchannel_logout_uri and not frontchannel_logout_uri:
        click.echo("It has no logout URI, so it cannot be signed out.", err=True)


@add.command()
@click.argument("app_id", metavar="ID")
@click.option("--service", multiple=True, metavar="URL", help="This address and all below it.")
@click.option("--service-regex", default="", metavar="RE", help="Must match the whole address.")
@replace_option
def cas(app_id: str, service: tuple[str, ...], service_regex: str, replace: bool) -> None:
    """Register a CAS service."""
    from idp.cas import services

    _save(services.registration(app_id, services.Details(service, service_regex)), replace)
    click.echo(f"Saved {app_id}.")


@add.command()
@click.argument("realm")
@click.option("--reply-url", multiple=True, required=True, metavar="URL", help="May be repeated.")
@click.option("--logout-url", default="", metavar="URL", help="Default: the first reply URL.")
@replace_option
def wsfed(realm: str, reply_url: tuple[str, ...], logout_url: str, replace: bool) -> None:
    """Register a WS-Federation relying party."""
    from idp.wsfed import parties

    _save(parties.registration(realm, parties.Details(reply_url, logout_url)), replace)
    click.echo(f"Saved {realm}.")


def _save(registration: "Registration", replace: bool) -> None:
    import msgspec

    from idp.tokens import new_token

    core = opened()
    if (old := core.apps.find(registration.id)) and not replace:
        raise Problem(f"There is already an app {excerpt(registration.id)}.", "Use --replace.")
    stamp = old.registration.stamp if old else new_token()
    core.apps.register([msgspec.structs.replace(registration, stamp=stamp)])
