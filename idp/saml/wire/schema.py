"""Validation against the OASIS schemas, of which pysaml2 ships a copy."""

import threading
from functools import cache
from importlib import resources
from typing import Any

from lxml import etree

from idp.errors import Refusal
from idp.xmlsecurity.parsing import Element

_lock = threading.Lock()  # A schema object has one error log.


class _ShippedSchemas(etree.Resolver):
    def resolve(self, url: str | None, public_id: str | None, context: Any) -> Any:
        return self.resolve_string(_source((url or "").rpartition("/")[2]), context)


def _source(name: str) -> bytes:
    return resources.files("saml2.data.schemas").joinpath(name).read_bytes()


@cache
def _protocol_schema() -> etree.XMLSchema:
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_ShippedSchemas())
    return etree.XMLSchema(etree.fromstring(_source("saml-schema-protocol-2.0.xsd"), parser))


def validate(message: Element) -> None:
    with _lock:
        schema = _protocol_schema()
        if not schema.validate(message):
            complaint = str(schema.error_log[0].message)[:300]
            raise Refusal("The message is not valid SAML 2.0.", f"The schema says: {complaint}")
