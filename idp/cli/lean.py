"""Spares a long-running command some 10 MB that pysaml2 would take, and that we never use.

`saml2.sigver` imports `saml2.xml.schema`, which compiles the SAML schemas with xmlschema there and
then. We validate with libxml2. So that module gets a stand-in, which loads it at the first call,
in case a deployment's hook makes one.
"""

import importlib
import sys
from types import ModuleType

_NAME = "saml2.xml.schema"


class _StandIn(ModuleType):
    class XMLSchemaError(Exception):
        pass

    def validate(self, doc: str, validator: object = None) -> None:
        if sys.modules.get(_NAME) is self:
            del sys.modules[_NAME]
        real = importlib.import_module(_NAME)
        try:
            real.validate(doc, validator)
        except real.XMLSchemaError as error:
            raise self.XMLSchemaError(*error.args) from error


def defer_pysaml2_schemas() -> None:
    sys.modules.setdefault(_NAME, _StandIn(_NAME))
