"""pysaml2 builds each shape of message once, with gaps. Filling them is far quicker."""

import re
from collections.abc import Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, Self

import msgspec
from saml2 import sigver

from idp.tokens import new_token
from idp.xmlsecurity import signatures

# Nobody can guess it, so no text that is built into a stencil can pass for a gap.
_GAP = f"gap-{new_token()}"
# A list's gap is built as two items, and what lies between them is then put between all.
_GAPS = re.compile(rf"{_GAP}:(\w+)(?::|\[(.*?){_GAP}\])")
# Fit for both text and attributes, in which a parser would turn bare white space into spaces.
_REFERENCES = {ord(character): f"&#{ord(character)};" for character in '&<>"\t\n\r'}
_SPECIAL = re.compile(f"[{''.join(map(chr, _REFERENCES))}]")


class Draft(msgspec.Struct, frozen=True):
    """The model that `build(*shape, **values)` would give, for as far as a Signer needs one.

    `build` must only place the values, and may look at whether each is empty.
    """

    build: Callable[..., Any]
    c_tag: str
    values: Mapping[str, Any]  # Each is a string, or a list of at least one.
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
        values = self.values
        kinds = tuple([(name, type(v) is list, bool(v)) for name, v in values.items()])
        start, gaps = _stencil(self.build, self.shape, kinds, self.certificate)
        parts = [start]
        for name, between, after in gaps:
            value = values[name]
            if between:
                value = between.join(map(_escaped, value))
            elif _SPECIAL.search(value):
                value = _escaped(value)
            parts += value, after
        return "".join(parts)


def add_signature_template(model: Any, certificate: str) -> None:
    model.signature = sigver.pre_signature_part(
        model.id, certificate, digest_alg=signatures.SHA256, sign_alg=signatures.RSA_SHA256
    )


@lru_cache(maxsize=256)
def _stencil(
    build: Callable[..., Any],
    shape: tuple[Hashable, ...],
    kinds: tuple[tuple[str, bool, bool], ...],
    certificate: str,
) -> tuple[str, list[tuple[str, ...]]]:
    """The first text. Then for each gap its name, what joins a list, and the text after it."""

    def gap(name: str, is_list: bool, is_used: bool) -> str | list[str]:
        return [f"{_GAP}:{name}[", f"{_GAP}]"] if is_list else f"{_GAP}:{name}:" * is_used

    model = build(*shape, **{kind[0]: gap(*kind) for kind in kinds})
    if certificate:
        add_signature_template(model, certificate)
    start, *rest = _GAPS.split(model.to_string().decode())
    return start, list(zip(rest[0::3], rest[1::3], rest[2::3], strict=True))


def _escaped(text: str) -> str:
    return text.translate(_REFERENCES)
