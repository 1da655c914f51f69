"""Replies, as a socket may deliver them."""

import socket
from types import SimpleNamespace

import pytest
import redis

from idp.store import receiving


def read(data, count):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(data)
        theirs.shutdown(socket.SHUT_WR)
        return receiving.replies(SimpleNamespace(_sock=ours), count)


def test_replies_may_come_in_pieces_and_errors_keep_their_place(monkeypatch):
    monkeypatch.setattr(receiving, "_CHUNK_SIZE", 1)

    found, errors = read("$2\r\né\r\n-NOSCRIPT gone\r\n%1\r\n+a\r\n:1\r\n_\r\n".encode(), 4)

    assert found == ["é", *errors, {"a": 1}, None]
    assert [type(error) for error in errors] == [redis.exceptions.NoScriptError]


@pytest.mark.parametrize("data", [b":1\r\n:2\r\n", b">1\r\n+MOVING\r\n", b"*2\r\n:1\r\n", b"?"])
def test_too_much_too_little_or_nonsense_is_a_failure_of_the_store(data):
    with pytest.raises(redis.RedisError):
        read(data, 1)
