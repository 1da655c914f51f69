"""pysaml2 signs our messages, through a backend that needs no xmlsec1 process.

Its `ns0`, `ns1` prefixes are kept on purpose. A pysaml2 SP serialises a SOAP body again before
checking it, and so accepts no signature that was made over other prefixes.
"""

import base64
import zlib
from urllib.parse import quote_plus

from cryptography.hazmat.primitives import hashes
from saml2 import class_name, samlp, sigver

from idp.common import urls
from idp.crypto.keys import KeyPair
from idp.crypto.xmlsecurity import signatures
from idp.crypto.xmlsecurity.parsing import parse, serialise
from idp.protocols.saml.wire.messages import Model
from idp.protocols.saml.wire.templates import Draft, add_signature_template

_SIG_ALG = f"&SigAlg={quote_plus(signatures.RSA_SHA256)}"


class Signer(sigver.CryptoBackend):  # type: ignore[misc]
    def __init__(self, pair: KeyPair) -> None:
        self._pair = pair
        self.certificate = pair.certificate_base64
        # pysaml2's own signers are process-wide, and each use overwrites their key.
        self._rsa = sigver.RSASigner(hashes.SHA256(), pair.private_key)

    def prepare(self, model: Model) -> None:
        """Give the message or assertion a signature template, for `complete` to fill in."""
        add_signature_template(model, self.certificate)

    def complete(self, xml: bytes, model: Model) -> bytes:
        return self.sign_statement(xml, class_name(model), None, model.id)

    def signed(self, model: Model) -> bytes:
        if isinstance(model, Draft):
            draft = model.to_be_signed_by(self.certificate)
            return self.sign_part(draft, samlp.NAMESPACE, draft.c_tag, draft.id)
        self.prepare(model)
        return self.complete(model.to_string(), model)

    def sign_part(self, draft: Draft, namespace: str, name: str, id_: str) -> bytes:
        """Fill in the signature template of the draft's one element with that name."""
        return draft.signed(f"{{{namespace}}}{name}", self._rsa.sign) or self.sign_statement(
            draft.to_string(), f"{namespace}:{name}", None, id_
        )

    def redirect(
        self, model: Model, location: str, relay_state: str | None, *, sign: bool = True
    ) -> urls.Visit:
        """Bindings §3.4.4.1: the query is signed, and the XML is not."""
        # pysaml2's own packing spends a fifth of a signature's time on percent-encoding.
        deflater = zlib.compressobj(wbits=-10, memLevel=3)  # Small tables are quick to set up.
        packed = deflater.compress(str(model).encode()) + deflater.flush()
        query = f"{carrier(model)}={_for_query(packed)}"
        if relay_state:
            query += f"&RelayState={quote_plus(relay_state)}"
        if sign:
            query += _SIG_ALG
            query += f"&Signature={_for_query(self._rsa.sign(query.encode()))}"
        return urls.Visit(urls.with_query(location, query))

    def post(self, model: Model, location: str, relay_state: str | None) -> urls.Visit:
        return post_form(self.signed(model), carrier(model), location, relay_state)

    # The two methods by which pysaml2 calls a backend.

    def sign_statement(
        self, statement: bytes, node_name: str, key_file: None, node_id: str
    ) -> bytes:
        root = parse(statement)
        namespace, _, name = node_name.rpartition(":")
        node = next(e for e in root.iter(f"{{{namespace}}}{name}") if e.get("ID") == node_id)
        signatures.sign(node, self._pair)
        return serialise(root)

    def get_signer(self, algorithm: str) -> object:
        return self._rsa


def _for_query(data: bytes) -> str:
    encoded = base64.b64encode(data).decode()
    return encoded.replace("+", "%2B").replace("/", "%2F").replace("=", "%3D")


def post_form(xml: bytes, field: str, location: str, relay_state: str | None) -> urls.Visit:
    return urls.Visit(
        location, with_relay_state({field: base64.b64encode(xml).decode()}, relay_state)
    )


def with_relay_state(fields: dict[str, str], relay_state: str | None) -> dict[str, str]:
    return fields if relay_state is None else {**fields, "RelayState": relay_state}


def carrier(model: Model) -> str:
    return "SAMLResponse" if model.c_tag.endswith("Response") else "SAMLRequest"
