"""`idp demo`"""

import contextlib
import threading

import click

from idp.cli.common import unwind_on_sigterm


@click.command()
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=8440,
    show_default=True,
    metavar="N",
    help="Where it listens.",
)
def demo(port: int) -> None:
    """Run a throwaway identity provider with sample apps."""
    from idp.common import audit
    from idp.demo import PASSWORD, USERNAME, running_demo

    unwind_on_sigterm()
    audit.write_to_stderr()
    with contextlib.suppress(KeyboardInterrupt), running_demo(port) as url:
        click.echo(f"\nThe Lastcall demo is at {url}\n")
        click.echo(f"  Username: {USERNAME}\n  Password: {PASSWORD}\n")
        click.echo("Ctrl-C stops it, and removes its data.\n")
        threading.Event().wait()
