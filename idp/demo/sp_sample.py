"""An ordinary Flask app, protected by `idp.sp` with SAML or with WS-Federation."""

from collections.abc import Mapping
from typing import Any

from idp.admin import Admin
from idp.core import Core
from idp.crypto.keys import KeyPair
from idp.demo.sample_app import SampleApp
from idp.sp import ServiceProvider


class SpSample(SampleApp):
    def connect(self, core: Core, idp_metadata: bytes, **options: Any) -> None:
        keys = KeyPair.generate(self.name)
        self._sp = ServiceProvider(
            self.flask,
            base_url=self.url,
            idp_metadata=idp_metadata,
            key=keys.key_pem,
            certificate=keys.certificate_pem,
            name=self.name,
            soap_logout=False,  # So that each binding is seen at work in the browser.
            **options,
        )
        self.flask.get("/private", endpoint="private")(self._sp.login_required(self.front_page))
        Admin(core, "the demo").metadata.upload(self._sp.metadata)

    def signed_in(self) -> tuple[Mapping[str, object], str] | None:
        if not (user := self._sp.user):
            return None
        shown = {name.rpartition("/")[2]: values for name, values in user.attributes.items()}
        return shown, self._sp.logout_url
