"""A throwaway identity provider with sample apps, all on loopback."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from idp.core import open_core
from idp.demo import landing
from idp.demo.cas_sample import CasSample
from idp.demo.listener import Listener
from idp.demo.oidc_sample import OidcSample
from idp.demo.saml_sample import Binding, SamlSample
from idp.demo.sample_app import SampleApp
from idp.demo.wsfed_sample import WsFedSample
from idp.home import Home
from idp.logout.worker import Worker
from idp.saml.provider import Provider
from idp.web import create_app

USERNAME = "alice"
PASSWORD = "alice-password"

_SAML_SAMPLES: list[tuple[str, Binding, str]] = [
    ("Wiki", "redirect", "SAML by Redirect"),
    ("Payroll", "post", "SAML by POST"),
    ("Library", "artifact", "SAML by Artifact"),
]
_OTHER_SAMPLES: list[tuple[type[OidcSample | CasSample | WsFedSample], str, str]] = [
    (OidcSample, "Chat", "OpenID Connect"),
    (CasSample, "Courses", "CAS"),
    (WsFedSample, "Intranet", "WS-Federation"),
]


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
        apps: list[SampleApp] = []
        for name, binding, label in _SAML_SAMPLES:
            own = stack.enter_context(Listener(0))
            apps.append(sample := SamlSample(name, label, own, flask_app, listener.url))
            sample.connect(core, idp_metadata, binding)
        for kind, name, label in _OTHER_SAMPLES:
            own = stack.enter_context(Listener(0))
            apps.append(other := kind(name, label, own, flask_app, listener.url))
            other.connect(core)
        for app in apps:
            app.switch("healthy")
        landing.install(flask_app, apps, USERNAME, PASSWORD)

        worker = Worker(core.engine)
        worker.start()
        stack.callback(worker.stop)
        listener.serve(flask_app)
        stack.callback(listener.stop)
        yield f"{listener.url}/"
