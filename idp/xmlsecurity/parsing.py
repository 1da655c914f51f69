"""The only way in which XML from outside is read."""

from typing import IO

from lxml import etree

from idp.errors import Refusal

Element = etree._Element

_CHUNK_SIZE = 256 * 1024


def parse(data: bytes | IO[bytes], encoding: str | None = None) -> Element:
    """Parse with no DOCTYPE, entities or network, and libxml2's limit of 256 levels.

    Comments go, as they do in what is signed, so that one cannot cut a signed value short.
    """
    parser = etree.XMLParser(
        encoding=encoding,
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        if isinstance(data, bytes):
            root = etree.fromstring(data, parser)
        else:
            while chunk := data.read(_CHUNK_SIZE):
                parser.feed(chunk)
            root = parser.close()
    except etree.XMLSyntaxError as error:
        raise Refusal(f"It is not well-formed XML: {str(error.msg)[:200]}.") from error
    if root.getroottree().docinfo.doctype:
        raise Refusal("It has a DOCTYPE, which is not allowed.", "Remove the DOCTYPE.")
    return root


def serialise(element: Element) -> bytes:
    return etree.tostring(element, encoding="UTF-8", with_tail=False)


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def text_of(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()
