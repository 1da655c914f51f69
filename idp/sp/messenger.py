"""How an application's messages reach its identity provider, and the provider's reach it."""

import time
from typing import Any

from idp.common.errors import Problem, Refusal
from idp.common.outbound import Client
from idp.common.urls import Visit
from idp.crypto.keys import KeyPair
from idp.crypto.tokens import digest
from idp.protocols.saml.wire import artifacts, checks, inbound, messages, metadata, signing, soap
from idp.protocols.saml.wire.artifacts import Artifact
from idp.protocols.saml.wire.inbound import Parameters, Received
from idp.protocols.saml.wire.metadata import Party
from idp.protocols.saml.wire.names import Binding
from idp.protocols.saml.wire.responses import Claims, Recipient
from idp.protocols.saml.wire.signing import Signer
from idp.sp import wsfed
from idp.sp.state import State

CLOCK_SKEW = 180


class Messenger:
    def __init__(self, entity_id: str, keys: KeyPair, state: State) -> None:
        self.entity_id = entity_id
        self.keys = keys
        self.signer = Signer(keys)
        self.client = Client()
        # The identity provider, in each protocol that it speaks.
        self.roles: dict[str, Party] = {}
        self._state = state

    def trust(self, idp_metadata: bytes, idp_entity_id: str) -> None:
        providers: list[dict[str, Party]] = []
        for entity in metadata.entities_in(metadata.document(idp_metadata)):
            if idp_entity_id in ("", entity.get("entityID", "").strip()):
                saml2 = metadata.read_party(entity, "IDPSSODescriptor")
                found = {"saml2": saml2, "wsfed": wsfed.token_service(entity)}
                providers += filter(None, [{name: role for name, role in found.items() if role}])
        if not providers:
            raise Problem("idp_metadata describes no such identity provider.")
        self.roles = providers[0]

    def idp(self, protocol: str = "saml2") -> Party:
        role = self.roles.get(protocol)
        if role is None or role.has_expired(time.time()):
            cause = f"The identity provider's metadata has no {protocol} role, or has expired."
            raise Refusal(cause, status=503)
        return role

    def header(self, destination: str = "") -> dict[str, Any]:
        return messages.header(self.entity_id, time.time(), destination)

    def recipient(self, url: str, protocol: str) -> Recipient:
        return Recipient(self.idp(protocol), self.entity_id, _arrival(url), [self.keys])

    def spend(self, claims: Claims) -> None:
        if not self._state.add("seen", digest(claims.id), b"1", claims.good_until - time.time()):
            raise Refusal("The assertion has been used already.")

    def send(
        self,
        model: messages.Model,
        binding: str,
        relay_state: str | None = None,
        *,
        sign: bool = True,
        post_artifact: bool = False,
    ) -> Visit:
        if binding == Binding.REDIRECT:
            return self.signer.redirect(model, model.destination, relay_state, sign=sign)
        xml = self.signer.signed(model) if sign else model.to_string()
        if binding == Binding.POST:
            return signing.post_form(xml, signing.carrier(model), model.destination, relay_state)
        artifact = Artifact.issue(self.entity_id)
        self._state.add("parked", digest(str(artifact)), xml, artifacts.LIFETIME)
        return artifact.visit(model.destination, relay_state, by_form=post_artifact)

    def call(self, model: messages.Model, *, sign: bool) -> Received:
        xml = self.signer.signed(model) if sign else model.to_string()
        return soap.call(self.client, model.destination, xml)

    def receive(self, parameters: Parameters) -> Received:
        if parameters.carrier != "SAMLart":
            return inbound.decode(parameters)
        element, vouched_for = artifacts.resolve(
            Artifact.read(parameters.values["SAMLart"]),
            self.idp(),
            self.idp().trust(),
            client=self.client,
            signer=self.signer,
            head=self.header(),
            arrival=_arrival(""),
        )
        return Received(element, Binding.ARTIFACT, parameters.relay_state, vouched_for=vouched_for)

    def accept(self, message: Received, url: str, *kinds: str) -> None:
        """Refuse all but a fresh message that the identity provider has signed."""
        checks.check_kind(message, *kinds)
        arrival = _arrival(url)
        signed = checks.examine(message, self.idp().trust(), arrival)
        if not signed or message.issuer != self.idp().entity_id:
            raise Refusal("The message is not signed by our identity provider.", status=403)
        if not self._state.add("seen", digest(message.id), b"1", arrival.replay_window):
            raise Refusal("The message has been used already.")

    def resolve(self, request: Received, url: str) -> bytes:
        self.accept(request, url, "ArtifactResolve")
        xml = self._state.take("parked", digest(str(artifacts.requested(request))))
        return artifacts.response(self.signer, self.header(), request.id, xml)


def _arrival(url: str) -> checks.Arrival:
    return checks.Arrival(url, time.time(), CLOCK_SKEW)
