"""What the sample apps have in common: their pages, and the switch that breaks them."""

import time
from collections.abc import Mapping

from flask import Flask, Response, request

from idp.demo.listener import Listener

MODES = ("healthy", "down", "slow", "broken")
SLOW_SECONDS = 20


class SampleApp:
    def __init__(self, name: str, label: str, listener: Listener, idp: Flask, idp_url: str) -> None:
        """`idp` is the identity provider's application, whose templates the sample borrows."""
        self.name, self.label, self.url = name, label, listener.url
        self.mode = "healthy"
        self.flask = Flask(__name__, static_folder=None)
        self.flask.get("/")(self.front_page)
        self.flask.before_request(self._misbehave)
        self._listener, self._idp, self._idp_url = listener, idp, idp_url

    def signed_in(self) -> tuple[Mapping[str, object], str] | None:
        """The user's attributes and sign-out link, if the request's cookie opens a session."""
        raise NotImplementedError

    def front_page(self) -> str:
        attributes, logout_url = self.signed_in() or ({}, "")
        return self._idp.jinja_env.get_template("demo/app.html").render(
            brand={"name": self.name},
            static=lambda name: f"{self._idp_url}/idp/static/{name}",
            language=lambda: "en",
            attributes=attributes,
            logout_url=logout_url,
            label=self.label,
            home_url=self._idp_url,
        )

    def switch(self, mode: str) -> None:
        self.mode = mode
        if mode == "down":
            self._listener.stop()
        else:
            self._listener.serve(self.flask)

    def logout_url_for(self, cookies: str) -> str | None:
        with self.flask.test_request_context(headers={"Cookie": cookies}):
            return found[1] if (found := self.signed_in()) else None

    def _misbehave(self) -> Response | None:
        if self.mode == "slow" and request.method != "HEAD":
            time.sleep(SLOW_SECONDS)
        if self.mode == "broken":
            text = f"{self.name} is broken. Go back to carry on."
            return Response(text, 500, mimetype="text/plain")
        return None
