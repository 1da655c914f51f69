"""A throwaway identity provider with sample apps, all on loopback."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from idp.core import open_core
from idp.demo import landing
from idp.demo.listener import Listener
from idp.demo.sample_app import SAMPLES, SampleApp
from idp.home import Home
from idp.logout.worker import Worker
from idp.saml import apps as saml_apps
from idp.saml.provider import Provider
from idp.web import create_app

USERNAME = "alice"
PASSWORD = "alice-password"


@contextlib.contextmanager
def running_demo(port: int) -> Iterator[str]:
    """Yields the address of the landing page."""
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(Listener(port))
        home = Home(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lastcall-"))))
        home.initialise(listener.url)
        # No environment: a stray IDP_REDIS_URL must not put a demo user into a real store.
        core = stack.enter_context(open_core(home, environment={}))
        attributes = {"mail": ["alice@example.org"], "displayName": ["Alice"]}
        core.users.add(USERNAME, PASSWORD, attributes)

        flask_app = create_app(core)
        idp_metadata = Provider(core).metadata
        apps = [
            SampleApp(
                sample, stack.enter_context(Listener(0)), idp_metadata, listener.url, flask_app
            )
            for sample in SAMPLES
        ]
        for app in apps:
            findings = saml_apps.find_in(app.metadata, "demo", core.clock())
            core.apps.register([each.registration for each in findings if each.registration])
        landing.install(flask_app, apps, USERNAME, PASSWORD)

        worker = Worker(core.engine)
        worker.start()
        stack.callback(worker.stop)
        listener.serve(flask_app)
        stack.callback(listener.stop)
        yield f"{listener.url}/"
