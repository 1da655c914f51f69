"""SAML's vocabulary, and the reading and writing of its XML."""

import base64
import secrets
from datetime import UTC, datetime
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

NAMESPACES = {
    "samlp": "urn:oasis:names:tc:SAML:2.0:protocol",
    "saml": "urn:oasis:names:tc:SAML:2.0:assertion",
    "md": "urn:oasis:names:tc:SAML:2.0:metadata",
    "mdui": "urn:oasis:names:tc:SAML:metadata:ui",
    "aslo": "urn:oasis:names:tc:SAML:2.0:protocol:ext:async-slo",
    "ds": "http://www.w3.org/2000/09/xmldsig#",
    "xenc": "http://www.w3.org/2001/04/xmlenc#",
    "xenc11": "http://www.w3.org/2009/xmlenc11#",
    "soap": "http://schemas.xmlsoap.org/soap/envelope/",
}
BINDINGS = {
    "redirect": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
    "post": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
    "artifact": "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact",
    "soap": "urn:oasis:names:tc:SAML:2.0:bindings:SOAP",
}

STATUS = "urn:oasis:names:tc:SAML:2.0:status:"
SUCCESS = STATUS + "Success"
REQUESTER = STATUS + "Requester"
RESPONDER = STATUS + "Responder"
PARTIAL_LOGOUT = STATUS + "PartialLogout"
REQUEST_DENIED = STATUS + "RequestDenied"

TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified"


def parse(xml):
    data = xml.encode() if isinstance(xml, str) else xml
    return etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))


def serialise(element):
    return etree.tostring(element, encoding="unicode", with_tail=False)


def local_name(element):
    return etree.QName(element).localname


def find_all(element, xpath):
    return element.xpath(xpath, namespaces=NAMESPACES, smart_strings=False)


def find(element, xpath):
    return next(iter(find_all(element, xpath)), None)


def tag(name, /, *children, **attributes):
    """An element that declares its own prefix. Children are XML. Whatever is None is left out."""
    prefix = name.partition(":")[0]
    written = "".join(
        f" {key}={quoteattr(str(value).lower() if isinstance(value, bool) else str(value))}"
        for key, value in {f"xmlns:{prefix}": NAMESPACES[prefix], **attributes}.items()
        if value is not None
    )
    return f"<{name}{written}>{''.join(child for child in children if child)}</{name}>"


def text_tag(name, text, /, **attributes):
    return None if text is None else tag(name, escape(text), **attributes)


def new_id():
    return f"_{secrets.token_hex(16)}"


def instant(moment):
    """Seconds since the epoch as xs:dateTime. Text passes as it is, so that it can be malformed."""
    if moment is None or isinstance(moment, str):
        return moment
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds(text):
    return None if text is None else datetime.fromisoformat(text).timestamp()


def to_base64(data):
    return base64.b64encode(data).decode()
