"""WebAuthn ceremonies. py_webauthn does the checking, and is imported only when it is needed."""

import contextlib
import ipaddress
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
from itsdangerous import base64_decode, base64_encode

from idp.common import text, urls
from idp.common.errors import Refusal, excerpt
from idp.users.directory import User
from idp.users.factors import Passkey, UserFactors

MAX_ANSWER_LENGTH = 32 * 1024
# ES256, EdDSA and RS256, as COSE numbers them.
_ALGORITHMS = (-7, -8, -257)


@dataclass(frozen=True)
class RelyingParty:
    base_url: str
    name: str

    @property
    def id(self) -> str:
        return urls.host_and_port(self.base_url)[0]

    @property
    def is_possible(self) -> bool:
        """WebAuthn §5.1.3: it must be a domain."""
        try:
            ipaddress.ip_address(self.id)
        except ValueError:
            return True
        return False

    def creation_options(self, challenge: str, user: User, held: UserFactors) -> dict[str, Any]:
        return {
            "challenge": _encoded(challenge.encode()),
            "rp": {"id": self.id, "name": self.name},
            "user": {"id": _encoded(user.id.encode()), "name": user.name, "displayName": user.name},
            "pubKeyCredParams": [{"type": "public-key", "alg": each} for each in _ALGORITHMS],
            "excludeCredentials": _descriptors(held),
            "authenticatorSelection": {"residentKey": "preferred", "userVerification": "preferred"},
        }

    def request_options(self, challenge: str, held: UserFactors | None) -> dict[str, Any]:
        """With no user yet, the passkey stands alone, and so must check a PIN or the like."""
        return {
            "challenge": _encoded(challenge.encode()),
            "rpId": self.id,
            "allowCredentials": _descriptors(held or UserFactors()),
            "userVerification": "required" if held is None else "discouraged",
        }

    def created(self, answer: str, challenge: str, name: str, now: float) -> Passkey:
        from webauthn import verify_registration_response

        with _refusing(answer):
            made = verify_registration_response(credential=answer, **self._expected(challenge))
        return Passkey(
            id=_encoded(made.credential_id),
            public_key=_encoded(made.credential_public_key),
            sign_count=made.sign_count,
            name=text.one_line(name)[:100],
            added_at=now,
        )

    def used(self, answer: str, challenge: str, held: UserFactors, *, alone: bool) -> UserFactors:
        """What is held afterwards, with the passkey's new count."""
        from webauthn import verify_authentication_response

        with _refusing(answer):
            (passkey,) = [each for each in held.passkeys if each.id == json.loads(answer)["id"]]
            proof = verify_authentication_response(
                credential=answer,
                credential_public_key=base64_decode(passkey.public_key),
                credential_current_sign_count=passkey.sign_count,
                require_user_verification=alone,
                **self._expected(challenge),
            )
        counted = msgspec.structs.replace(passkey, sign_count=proof.new_sign_count)
        passkeys = tuple(counted if each is passkey else each for each in held.passkeys)
        return msgspec.structs.replace(held, passkeys=passkeys)

    def _expected(self, challenge: str) -> dict[str, Any]:
        origin = self.base_url.removesuffix(":443" if self.base_url.startswith("https:") else ":80")
        return {
            "expected_challenge": challenge.encode(),
            "expected_rp_id": self.id,
            "expected_origin": origin,
        }


def claimed_user_id(answer: str) -> str:
    with _refusing(answer):
        return base64_decode(json.loads(answer)["response"]["userHandle"]).decode()


@contextlib.contextmanager
def _refusing(answer: str) -> Iterator[None]:
    if len(answer) > MAX_ANSWER_LENGTH:
        raise Refusal("The passkey's answer is too long.")
    try:
        yield
    except Exception as error:  # The parsers of CBOR, JSON and ASN.1 each raise their own.
        raise Refusal("The passkey was not accepted.", excerpt(error)) from error


def _descriptors(held: UserFactors) -> list[dict[str, str]]:
    return [{"type": "public-key", "id": passkey.id} for passkey in held.passkeys]


def _encoded(data: bytes) -> str:
    return base64_encode(data).decode()
