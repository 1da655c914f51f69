"""A client's id and secret in an Authorization header.

RFC 6749 §2.3.1 has both form-encoded first. Many libraries leave that out, as plain HTTP Basic
does, and nothing in the header says which was done. So each reading is tried.
"""

import base64
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus


class Credentials(NamedTuple):
    """The possible readings. Both are empty if the header is not Basic."""

    client_ids: list[str]
    secrets: list[str]


def read(authorization: str) -> Credentials:
    scheme, _, encoded = authorization.partition(" ")
    try:
        data = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except ValueError:
        data = b""
    try:
        text = data.decode()
    except UnicodeDecodeError:  # RFC 7617 §B.2
        text = data.decode("latin-1")
    client_id, _, secret = text.partition(":")
    return Credentials(_readings(client_id), _readings(secret))


def _readings(text: str) -> list[str]:
    return list(dict.fromkeys((unquote_plus(text), text, unquote(text)))) if text else []
