"""What one request may be told from memory, and when its deferred writes are made."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from idp.store import layout
from idp.store.connection import putting

KEY, OTHER = layout.note("test", "key"), layout.note("test", "other")
SESSION = layout.session("0" * 32)

WRITES = {
    "plain": lambda store: store.put(OTHER, "", 60),
    "replicated": lambda store: store.run_replicated("close_session", [SESSION]),
    "by the client": lambda store: store.redis.delete(OTHER),
    "in a batch": lambda store: store.batch().expire(OTHER, 60).execute(),
}


@pytest.fixture
def store(idp):
    return idp.core.store


def in_another_request(function, *arguments):
    with ThreadPoolExecutor() as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_read_is_repeated_until_the_request_writes_anything(store, write):
    with store.request_cache():
        assert store.get(KEY, str) is None
        in_another_request(store.put, KEY, "new", 60)
        assert store.get(KEY, str) is None

        write(store)

        assert store.get(KEY, str) == "new"


@pytest.mark.parametrize("then", [*WRITES.values(), lambda store: store.get(KEY, str)])
def test_a_deferred_write_is_made_by_the_next_write_or_a_read_of_its_key(store, then):
    replies = []
    with store.request_cache():
        assert store.get(KEY, str) is None
        store.write_deferred(putting(KEY, "new", 60), replies.append)
        assert in_another_request(store.get, KEY, str) is None

        then(store)

        assert in_another_request(store.get, KEY, str) == store.get(KEY, str) == "new"
    assert len(replies) == 1


def test_a_deferred_write_is_made_even_if_the_request_fails(store):
    def fail():
        with store.request_cache():
            store.write_deferred(putting(KEY, "new", 60))
            raise LookupError

    with pytest.raises(LookupError):
        fail()

    assert store.get(KEY, str) == "new"
