"""Message templates: pysaml2 builds each shape of message once, with placeholders for its values.

Filling those in is far quicker than building the message again. Other modules see only `Draft`.

libxml2 likewise canonicalises each shape once. A value with nothing to escape stands for itself in
canonical XML (Canonical XML §2.3), so a draft of such values is signed without being parsed.
"""

import base64
import hashlib
import re
from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, Self

import msgspec
from lxml import etree
from saml2 import sigver

from idp.crypto.tokens import new_token
from idp.crypto.xmlsecurity import signatures
from idp.crypto.xmlsecurity.parsing import Element, parse, serialise
from idp.crypto.xmlsecurity.signatures import DS

# Nobody can guess it, so no text that is built into a template can pass for a placeholder.
_MARK = f"mark-{new_token()}"
# A list's placeholder is built as two items, and what lies between them is then put between all.
_PLACEHOLDER = re.compile(rf"{_MARK}:(\w+)(?::|\[(.*?){_MARK}\])")
# Fit for both text and attributes, in which a parser would turn bare white space into spaces.
_REFERENCES = {ord(character): f"&#{ord(character)};" for character in '&<>"\t\n\r'}

Values = Mapping[str, Any]  # Each is a string, or a list of at least one.
# For each value: its name, whether it is a list, and whether it is filled.
_Kinds = tuple[tuple[str, bool, bool], ...]


class MessageTemplate:
    def __init__(self, xml: bytes) -> None:
        parts = _PLACEHOLDER.split(xml.decode())
        self._names, joints = parts[1::3], parts[2::3]
        self._lists = [(2 * n + 1, joint) for n, joint in enumerate(joints) if joint]
        del parts[2::3]
        self._parts = parts  # Text and placeholders, in turn.

    def fill(self, escaped: Values) -> str:
        parts = self._parts.copy()
        parts[1::2] = map(escaped.__getitem__, self._names)
        for position, joint in self._lists:
            parts[position] = joint.join(parts[position])
        return "".join(parts)


class Draft(msgspec.Struct, frozen=True):
    """The model that `build(*shape, **values)` would give, for as far as a Signer needs one.

    `build` must only place the values, and may look at whether each is empty.
    """

    build: Callable[..., Any]
    c_tag: str
    values: Values
    shape: tuple[Hashable, ...] = ()
    # If set, the message has a signature template that names it.
    certificate: str = ""

    @property
    def id(self) -> str:
        return str(self.values["id"])

    @property
    def destination(self) -> str:
        return str(self.values["destination"])

    def to_be_signed_by(self, certificate: str) -> Self:
        return msgspec.structs.replace(self, certificate=certificate)

    def to_string(self) -> bytes:
        return str(self).encode()

    def __str__(self) -> str:
        kinds, is_plain = _classify(self.values)
        template = _template(self.build, self.shape, kinds, self.certificate)
        return template.fill(self.values if is_plain else _escaped(self.values))

    def signed(self, tag: str, sign: Callable[[bytes], bytes]) -> bytes | None:
        """With the signature template of that element filled in. None if a value is not plain."""
        kinds, is_plain = _classify(self.values)
        if not is_plain:
            return None
        content, signed_info, whole = _for_signing(
            self.build, self.shape, kinds, self.certificate, tag
        )
        values = dict(self.values)
        digest = hashlib.sha256(content.fill(values).encode()).digest()
        values["DigestValue"] = base64.b64encode(digest).decode()
        signature = sign(signed_info.fill(values).encode())
        values["SignatureValue"] = base64.b64encode(signature).decode()
        return whole.fill(values).encode()


def add_signature_template(model: Any, certificate: str) -> None:
    model.signature = sigver.pre_signature_part(
        model.id, certificate, digest_alg=signatures.SHA256, sign_alg=signatures.RSA_SHA256
    )


def _classify(values: Values) -> tuple[_Kinds, bool]:
    """Their kinds, and whether all are plain: fit for XML, and with nothing to escape."""
    kinds: list[tuple[str, bool, bool]] = []
    texts: list[str] = []
    for name, value in values.items():
        is_list = type(value) is list
        kinds += [(name, is_list, value != "")]
        texts += value if is_list else [value]
    text = "".join(texts)
    is_marked_up = "&" in text or "<" in text or ">" in text or '"' in text
    return tuple(kinds), text.isprintable() and not is_marked_up


def _escaped(values: Values) -> Values:
    def escape(text: str) -> str:
        return text.translate(_REFERENCES)

    return {name: [*map(escape, v)] if type(v) is list else escape(v) for name, v in values.items()}


def _with_placeholders(
    build: Callable[..., Any], shape: tuple[Hashable, ...], kinds: _Kinds, certificate: str
) -> bytes:
    def placeholder(name: str, is_list: bool, is_used: bool) -> str | list[str]:
        return [f"{_MARK}:{name}[", f"{_MARK}]"] if is_list else f"{_MARK}:{name}:" * is_used

    model = build(*shape, **{kind[0]: placeholder(*kind) for kind in kinds})
    if certificate:
        add_signature_template(model, certificate)
    xml: bytes = model.to_string()
    return xml


@lru_cache(maxsize=256)
def _template(
    build: Callable[..., Any], shape: tuple[Hashable, ...], kinds: _Kinds, certificate: str
) -> MessageTemplate:
    return MessageTemplate(_with_placeholders(build, shape, kinds, certificate))


@lru_cache(maxsize=256)
def _for_signing(
    build: Callable[..., Any],
    shape: tuple[Hashable, ...],
    kinds: _Kinds,
    certificate: str,
    tag: str,
) -> tuple[MessageTemplate, MessageTemplate, MessageTemplate]:
    """What is digested, what is signed, and what is sent (XML Signature §3.1)."""
    root = parse(_with_placeholders(build, shape, kinds, certificate))
    element = next(root.iter(tag))
    signature = next(element.iterchildren(f"{DS}Signature"))
    for name in ("DigestValue", "SignatureValue"):
        next(signature.iter(f"{DS}{name}")).text = f"{_MARK}:{name}:"
    signed_info, whole = _canonical(next(signature.iter(f"{DS}SignedInfo"))), serialise(root)
    element.remove(signature)
    return (
        MessageTemplate(_canonical(element)),
        MessageTemplate(signed_info),
        MessageTemplate(whole),
    )


def _canonical(element: Element) -> bytes:
    return etree.tostring(element, method="c14n", exclusive=True)
