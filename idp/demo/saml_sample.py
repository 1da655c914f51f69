"""An ordinary Flask app, protected by `idp.sp`."""

from collections.abc import Mapping
from typing import Literal

from idp.core import Core
from idp.demo.sample_app import SampleApp
from idp.keys import KeyPair
from idp.loading.findings import Reading
from idp.sp import ServiceProvider

Binding = Literal["redirect", "post", "artifact"]


class SamlSample(SampleApp):
    def connect(self, core: Core, idp_metadata: bytes, binding: Binding) -> None:
        keys = KeyPair.generate(self.name)
        self._sp = ServiceProvider(
            self.flask,
            base_url=self.url,
            idp_metadata=idp_metadata,
            key=keys.key_pem,
            certificate=keys.certificate_pem,
            name=self.name,
            binding=binding,
            soap_logout=False,  # So that each binding is seen at work in the browser.
        )
        self.flask.get("/private", endpoint="private")(self._sp.login_required(self.front_page))
        findings = Reading(source="demo", now=core.clock()).read(self._sp.metadata).findings
        core.apps.register([each.registration for each in findings if each.registration])

    def signed_in(self) -> tuple[Mapping[str, object], str] | None:
        user = self._sp.user
        return (user.attributes, self._sp.logout_url) if user else None
