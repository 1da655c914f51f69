"""The sample apps. Each is an ordinary Flask app protected by `idp.sp`."""

import time
from dataclasses import dataclass
from typing import Literal

from flask import Flask, Response, request

from idp.demo.listener import Listener
from idp.keys import KeyPair
from idp.sp import ServiceProvider

MODES = ("healthy", "down", "slow", "broken")
SLOW_SECONDS = 20


@dataclass(frozen=True)
class Sample:
    name: str
    binding: Literal["redirect", "post", "artifact"]
    label: str


SAMPLES = (
    Sample("Wiki", "redirect", "SAML by Redirect"),
    Sample("Payroll", "post", "SAML by POST"),
    Sample("Library", "artifact", "SAML by Artifact"),
)


class SampleApp:
    def __init__(
        self, sample: Sample, listener: Listener, idp_metadata: bytes, home_url: str, looks: Flask
    ) -> None:
        """`looks` is the identity provider's application, whose templates the sample borrows."""
        self.name, self.label, self.url = sample.name, sample.label, listener.url
        self.mode = "healthy"
        self._listener = listener
        self._flask = app = Flask(__name__, static_folder=None)
        keys = KeyPair.generate(sample.name)
        self._sp = sp = ServiceProvider(
            app,
            base_url=listener.url,
            idp_metadata=idp_metadata,
            key=keys.key_pem,
            certificate=keys.certificate_pem,
            name=sample.name,
            binding=sample.binding,
            soap_logout=False,  # So that each binding is seen at work in the browser.
        )
        self.metadata = sp.metadata

        @app.get("/")
        def front_page() -> str:
            return looks.jinja_env.get_template("demo/app.html").render(
                brand={"name": sample.name},
                static=lambda name: f"{home_url}/idp/static/{name}",
                sp=sp,
                label=sample.label,
                home_url=home_url,
            )

        app.get("/private", endpoint="private")(sp.login_required(front_page))
        app.before_request(self._misbehave)
        listener.serve(app)

    def switch(self, mode: str) -> None:
        self.mode = mode
        if mode == "down":
            self._listener.stop()
        else:
            self._listener.serve(self._flask)

    def logout_url_for(self, cookies: str) -> str | None:
        """None unless these cookies open a session, by the test that guards the app's pages."""
        with self._flask.test_request_context(headers={"Cookie": cookies}):
            return self._sp.logout_url if self._sp.user else None

    def _misbehave(self) -> Response | None:
        if self.mode == "slow" and request.method != "HEAD":
            time.sleep(SLOW_SECONDS)
        if self.mode == "broken":
            return Response(
                f"{self.name} is broken. Go back to carry on.", 500, mimetype="text/plain"
            )
        return None
