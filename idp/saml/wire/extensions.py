"""What metadata says of an SP besides its endpoints and keys."""

import re
from functools import cache
from typing import cast

from lxml import etree

from idp import urls
from idp.saml.wire.names import MD, MDUI, SAML
from idp.xmlsecurity.parsing import Element

MAX_LOGO_LENGTH = 128 * 1024
MAX_ITEMS = 200

_BASE64 = "(?:{0}{{4}})++(?:{0}{{2}}==|{0}{{3}}=)?".format("[A-Za-z0-9+/]")
_IMAGE = re.compile(rf"data:image/(png|jpeg|gif|webp|svg\+xml);base64,{_BASE64}")
_NAMESPACES = {
    "md": MD[1:-1],
    "ui": MDUI[1:-1],
    "saml": SAML[1:-1],
    "attr": "urn:oasis:names:tc:SAML:metadata:attribute",
}


def _query(path: str) -> etree.XPath:
    return etree.XPath(path, namespaces=_NAMESPACES, smart_strings=False)


_LOGOS = _query("md:SPSSODescriptor/md:Extensions/ui:UIInfo/ui:Logo[not(@height < 32)]/text()")
_REQUESTED = _query("md:SPSSODescriptor/md:AttributeConsumingService/md:RequestedAttribute/@Name")
_CATEGORIES = _query(  # RFC 8409 §3.1
    "md:Extensions/attr:EntityAttributes/saml:Attribute[@Name='http://macedir.org/entity-category']"
    "/saml:AttributeValue/text()"
)


def logo(entity: Element) -> str:
    """A data: URI if there is one, and otherwise an https address. Icons are passed over."""
    written = ["".join(value.split()) for value in cast(list[str], _LOGOS(entity))]
    embedded = (uri for uri in written if len(uri) <= MAX_LOGO_LENGTH and _IMAGE.fullmatch(uri))
    remote = (url for url in written if url.startswith("https:") and urls.is_web_url(url))
    return next(embedded, "") or next(remote, "")


def requested_attributes(entity: Element) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(plain_name, _items(_REQUESTED(entity)))))


def categories(entity: Element) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_items(_CATEGORIES(entity))))


def plain_name(name: str) -> str:
    """`mail` for any of that attribute's URNs. A name that is not standard stays as it is."""
    return _plain_names().get(name) or name.removeprefix("urn:mace:dir:attribute-def:")


@cache
def _plain_names() -> dict[str, str]:
    from saml2.attributemaps import saml_uri

    return dict(saml_uri.MAP["fro"])


def _items(found: object) -> list[str]:
    return [value.strip()[:256] for value in cast(list[str], found)[:MAX_ITEMS]]
