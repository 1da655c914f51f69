"""The URIs by which SAML names things."""

from enum import StrEnum

PROTOCOL = "urn:oasis:names:tc:SAML:2.0:protocol"
ASYNC_SLO = "urn:oasis:names:tc:SAML:2.0:protocol:ext:async-slo"

METADATA_TYPE = "application/samlmetadata+xml"

SAMLP = f"{{{PROTOCOL}}}"
SAML = "{urn:oasis:names:tc:SAML:2.0:assertion}"
MD = "{urn:oasis:names:tc:SAML:2.0:metadata}"
MDUI = "{urn:oasis:names:tc:SAML:metadata:ui}"


class Binding(StrEnum):
    REDIRECT = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
    POST = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
    ARTIFACT = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact"
    SOAP = "urn:oasis:names:tc:SAML:2.0:bindings:SOAP"


# By preference. POST comes last, as a cross-site POST carries no SameSite=Lax cookie.
FRONT_CHANNEL = (Binding.REDIRECT, Binding.ARTIFACT, Binding.POST)


class Status(StrEnum):
    SUCCESS = "urn:oasis:names:tc:SAML:2.0:status:Success"
    REQUESTER = "urn:oasis:names:tc:SAML:2.0:status:Requester"
    RESPONDER = "urn:oasis:names:tc:SAML:2.0:status:Responder"
    INVALID_NAME_ID_POLICY = "urn:oasis:names:tc:SAML:2.0:status:InvalidNameIDPolicy"
    NO_AUTHN_CONTEXT = "urn:oasis:names:tc:SAML:2.0:status:NoAuthnContext"
    NO_PASSIVE = "urn:oasis:names:tc:SAML:2.0:status:NoPassive"
    PARTIAL_LOGOUT = "urn:oasis:names:tc:SAML:2.0:status:PartialLogout"
    REQUEST_DENIED = "urn:oasis:names:tc:SAML:2.0:status:RequestDenied"
    UNKNOWN_PRINCIPAL = "urn:oasis:names:tc:SAML:2.0:status:UnknownPrincipal"


class NameFormat(StrEnum):
    TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
    PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
    EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
    UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified"


_FORMATS = {
    f"urn:oasis:names:tc:saml:{version}:nameid-format:{uri.rpartition(':')[2].lower()}": uri
    for uri in NameFormat
    for version in ("1.0", "1.1", "2.0")
}


def meant_format(uri: str) -> str:
    """Core §8.3 takes some formats over from SAML 1.1, so apps often write the wrong version."""
    return _FORMATS.get(uri.strip().lower(), uri)


def short(uri: str) -> str:
    return uri.rpartition(":")[2]
