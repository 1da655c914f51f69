"""How an application's messages reach its identity provider, and the provider's reach it."""

import time
from collections.abc import Sequence
from typing import Any

from idp.errors import Problem, Refusal
from idp.keys import KeyPair
from idp.outbound import Client
from idp.saml.wire import artifacts, checks, inbound, messages, metadata
from idp.saml.wire.artifacts import Artifact
from idp.saml.wire.inbound import Parameters, Received
from idp.saml.wire.metadata import Endpoint
from idp.saml.wire.names import Binding
from idp.saml.wire.signing import Signer
from idp.sp.memory import Expiring
from idp.urls import Visit

CLOCK_SKEW = 180


class Messenger:
    def __init__(self, entity_id: str, keys: KeyPair, idp_metadata: bytes) -> None:
        if not (idp := metadata.identity_provider(idp_metadata)):
            raise Problem("idp_metadata describes no SAML 2.0 identity provider.")
        self.idp = idp
        self.signer = Signer(keys)
        self._entity_id = entity_id
        self._client = Client()
        self._parked: Expiring[bytes] = Expiring(artifacts.LIFETIME)
        self._seen: Expiring[bool] = Expiring(self.arrival("").replay_window)

    def header(self, destination: str = "") -> dict[str, Any]:
        return messages.header(self._entity_id, time.time(), destination)

    def arrival(self, url: str) -> checks.Arrival:
        return checks.Arrival(url, time.time(), CLOCK_SKEW)

    def endpoint(self, endpoints: Sequence[Endpoint], binding: str) -> Endpoint | None:
        return metadata.first_usable(endpoints, [binding, Binding.REDIRECT, Binding.POST])

    def send(self, model: messages.Model, binding: str, relay_state: str | None = None) -> Visit:
        if binding == Binding.REDIRECT:
            return self.signer.redirect(model, model.destination, relay_state)
        if binding == Binding.POST:
            return self.signer.post(model, model.destination, relay_state)
        artifact = Artifact.issue(self._entity_id)
        self._parked.add(str(artifact), self.signer.signed(model))
        return artifact.visit(model.destination, relay_state, by_form=False)

    def receive(self, parameters: Parameters) -> Received:
        if parameters.carrier != "SAMLart":
            return inbound.decode(parameters)
        element, vouched_for = artifacts.resolve(
            Artifact.read(parameters.values["SAMLart"]),
            self.idp,
            self.idp.trust(),
            client=self._client,
            signer=self.signer,
            head=self.header(),
            arrival=self.arrival(""),
        )
        return Received(element, Binding.ARTIFACT, parameters.relay_state, vouched_for=vouched_for)

    def accept(self, message: Received, url: str, *kinds: str) -> None:
        """Refuse all but a fresh message that the identity provider has signed."""
        checks.check_kind(message, *kinds)
        signed = checks.examine(message, self.idp.trust(), self.arrival(url))
        if not signed or message.issuer != self.idp.entity_id:
            raise Refusal("The message is not signed by our identity provider.", status=403)
        if not self._seen.add(message.id, True):
            raise Refusal("The message has been used already.")

    def resolve(self, request: Received, url: str) -> bytes:
        self.accept(request, url, "ArtifactResolve")
        xml = self._parked.take(str(artifacts.requested(request)))
        return artifacts.response(self.signer, self.header(), request.id, xml)
