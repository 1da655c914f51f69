"""The only way in which XML from outside is read."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import IO

from lxml import etree

from idp.common.errors import Refusal

Element = etree._Element

# XML 1.0 §2.3. Python also strips a no-break space and its like, which would make two names one.
WHITE_SPACE = " \t\r\n"

_CHUNK_SIZE = 256 * 1024
# lxml keeps each name that a thread has read until the thread ends, and anybody can make up names.
# Once messages with new names add up to this, the thread has its reading done by short-lived ones.
_NEW_NAMES_ALLOWANCE = 512 * 1024


def _new_parser(encoding: str | None = None) -> etree.XMLParser:
    return etree.XMLParser(
        encoding=encoding,
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )


class _Reader(threading.local):
    spent = 0

    def __init__(self) -> None:
        self.parser = _new_parser()


_reader = _Reader()


def parse(data: bytes | IO[bytes], encoding: str | None = None) -> Element:
    """Parse with no DOCTYPE, entities or network, and libxml2's limit of 256 levels.

    Comments go, as they do in what is signed, so that one cannot cut a signed value short.
    """
    if not isinstance(data, bytes):  # A file, which a command reads.
        return _parse(data, encoding)
    if _reader.spent + len(data) > _NEW_NAMES_ALLOWANCE:
        with ThreadPoolExecutor(1) as short_lived:
            return short_lived.submit(_parse, data, encoding).result()
    names = _names_kept()
    try:
        return _parse(data, encoding)
    finally:
        if _names_kept() > names:
            _reader.spent += len(data)


def _names_kept() -> int:
    count: int = etree.memory_debugger.dict_size()  # type: ignore[attr-defined]
    return count


def _parse(data: bytes | IO[bytes], encoding: str | None) -> Element:
    try:
        if isinstance(data, bytes):
            root = etree.fromstring(data, _new_parser(encoding) if encoding else _reader.parser)
        else:
            parser = _new_parser(encoding)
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


def child(element: Element | None, tag: str) -> Element | None:
    """What `find` gives for a plain tag, without its path machinery."""
    return None if element is None else next(element.iterchildren(tag), None)


def attribute(element: Element | None, name: str) -> str:
    return "" if element is None else element.get(name, "").strip()


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def text_of(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip(WHITE_SPACE)
