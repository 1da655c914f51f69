"""Commands as Redis takes them, and the calls of our Lua scripts."""

import hashlib
from collections.abc import Sequence
from functools import cache
from importlib import resources

Word = str | bytes | float
# Its reply is Redis's own too, so use none that the client would convert.
Command = tuple[Word, ...]

_sources: dict[Word, str] = {}


def call(script: str, keys: Sequence[str], *arguments: Word) -> Command:
    return ("EVALSHA", _sha(script), len(keys), *keys, *arguments)


def with_source(script_call: Command) -> Command:
    """The same call, for a server that does not have the script yet."""
    return ("EVAL", _sources[script_call[1]], *script_call[2:])


def keys_of(command: Command) -> Command:
    return command[3 : 3 + int(command[2])] if command[0] == "EVALSHA" else command[1:2]


@cache
def _sha(script: str) -> str:
    source = resources.files("idp.store.scripts").joinpath(f"{script}.lua").read_text("utf-8")
    sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
    _sources[sha] = source
    return sha
