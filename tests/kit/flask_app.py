"""An application that is protected by `idp.sp`."""

import json
from urllib.parse import urljoin

import jinja2
from flask import Flask, request

from idp.sp import ServiceProvider
from tests.kit import saml_wire as wire
from tests.kit.servers import Server


class FlaskApp:
    def __init__(self, host, idp_metadata, base_url=None, templates=None, **options):
        self.server, self.problems, self.callbacks = Server(host), [], []
        self.url = self.server.url
        self.protected_url = f"{self.url}/private"
        key, self.flask = wire.key("app"), Flask("notes")
        self.flask.jinja_loader = jinja2.DictLoader(templates or {})
        self.sp = sp = ServiceProvider(
            self.flask,
            base_url=base_url or self.url,
            idp_metadata=idp_metadata,
            key=key.pem,
            certificate=key.certificate_pem,
            **options,
        )
        self.id = sp.entity_id
        sp.on_logout(lambda identity, scope: self.callbacks.append((identity.session_id, scope)))

        @self.flask.get("/private")
        @sp.login_required
        def private():
            link = sp.logout_url_for(**request.args)
            return {"link": link, "id": sp.user.session_id, "attributes": sp.user.attributes}

        self.flask.get("/")(lambda: "The front page")
        self.flask.get("/bye", endpoint="bye")(lambda: "Goodbye")
        self.server.start(self.flask)

    def close(self):
        self.server.stop()

    def metadata(self):
        return self.sp.metadata.decode()

    def is_signed_in(self, browser):
        answer = browser.copy().http.get(self.protected_url, allow_redirects=False)
        return answer.headers["Content-Type"] == "application/json"

    def session(self, browser, **link):
        return json.loads(browser.http.get(self.protected_url, params=link).content)

    def logout_url(self, browser, **link):
        return urljoin(self.url, self.session(browser, **link)["link"])
