"""An entry as the server sent it, and how its names and values are read."""

import base64
import re
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from idp.common import text
from idp.users.directory import MAX_VALUE_LENGTH

_SIDS = ("objectsid", "sidhistory", "securityidentifier")
# Windows counts in steps of 100 ns, from 1601.
TICKS_PER_SECOND = 10_000_000
_SECONDS_BEFORE_1970 = 11_644_473_600


@dataclass(frozen=True)
class Entry:
    dn: str
    # By the attribute's name in lower case.
    attributes: Mapping[str, list[bytes]]

    def raw(self, name: str) -> list[bytes]:
        return self.attributes.get(name.lower(), [])

    def values(self, name: str) -> list[str]:
        """As text that can be given to an app."""
        return [_as_text(name.lower(), value)[:MAX_VALUE_LENGTH] for value in self.raw(name)]

    def first(self, name: str) -> str:
        return "".join(self.values(name)[:1])

    def number(self, name: str) -> int | None:
        value = self.first(name)
        return int(value) if re.fullmatch("-?[0-9]{1,20}", value) else None

    def dns(self, name: str) -> list[str]:
        return [value.decode(errors="replace") for value in self.raw(name)]


def components(dn: str) -> list[tuple[str, str]]:
    """RFC 4514 §3: each type and its value, with the escapes undone."""
    pairs = (part.partition("=") for part in re.findall(r"(?:\\.|[^,+\\])+", dn))
    return [(kind.strip().lower(), _unescaped(value)) for kind, _, value in pairs]


def normal(dn: str) -> tuple[tuple[str, str], ...]:
    """The same for every way of writing one name."""
    return tuple((kind, value.casefold()) for kind, value in components(dn))


def domain_of(dn: str) -> str:
    """The dc=... components, which name the top of the tree. The name itself if it has none."""
    return ",".join(f"dc={value}" for kind, value in components(dn) if kind == "dc") or dn


def from_generalized_time(value: str) -> float:
    """RFC 4517 §3.3.13, to the second. Raises ValueError."""
    match = re.fullmatch(r"([0-9]{10,14})(?:[.,][0-9]+)?(Z|[+-][0-9]{2}(?:[0-9]{2})?)", value)
    if not match:
        raise ValueError(value)
    if match[1].startswith("0000"):  # It stands for "since for ever", and Python has no year 0.
        return datetime.min.replace(tzinfo=UTC).timestamp()
    zone = "+0000" if match[2] == "Z" else match[2].ljust(5, "0")
    return datetime.strptime(match[1].ljust(14, "0") + zone, "%Y%m%d%H%M%S%z").timestamp()


def from_filetime(ticks: int) -> float:
    return ticks / TICKS_PER_SECOND - _SECONDS_BEFORE_1970


def _unescaped(value: str) -> str:
    def character(escape: re.Match[bytes]) -> bytes:
        return bytes.fromhex(escape[1].decode()) if escape[1] else escape[2]

    trimmed = re.sub(r"(?<!\\) +$", "", value.lstrip(" ")).encode()
    return re.sub(rb"\\(?:([0-9a-fA-F]{2})|(.))", character, trimmed).decode(errors="replace")


def _as_text(name: str, value: bytes) -> str:
    if name.endswith("guid") and len(value) == 16:  # MS-DTYP §2.3.4
        return str(uuid.UUID(bytes_le=value))
    if name in _SIDS and len(value) >= 8 and len(value) == 8 + 4 * value[1]:  # MS-DTYP §2.4.2
        parts = (int.from_bytes(value[at : at + 4], "little") for at in range(8, len(value), 4))
        return "-".join(map(str, ["S", value[0], int.from_bytes(value[2:8]), *parts]))
    try:
        return text.one_line(value.decode())
    except UnicodeDecodeError:
        return base64.b64encode(value).decode()
