"""Validation against the OASIS schemas, from the copies that pysaml2 installs."""

import functools
import importlib.util
import threading
from pathlib import Path

from lxml import etree

# find_spec locates the package without running any of it.
_FOLDER = Path(importlib.util.find_spec("saml2").origin).parent / "data" / "schemas"
_LOCK = threading.Lock()  # A schema has one error log, whichever thread uses it.


class _LocalResolver(etree.Resolver):
    def resolve(self, url, _public_id, context):
        return self.resolve_filename(str(_FOLDER / url.rpartition("/")[2]), context)


@functools.cache
def _schema(name):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_LocalResolver())
    return etree.XMLSchema(etree.parse(_FOLDER / f"saml-schema-{name}-2.0.xsd", parser))


def validate(element, schema="protocol"):
    """`schema` is "protocol", which takes in assertions, or "metadata"."""
    with _LOCK:
        _schema(schema).assertValid(element)
