import pytest

from tests.kit.stores import Guard


@pytest.fixture(scope="session")
def guard(tmp_path_factory):
    return Guard(tmp_path_factory.mktemp("guard"))


@pytest.fixture
def guarded(stores, guard):
    """Stores that demand TLS, a client certificate and an ACL user."""
    stores.guard = guard
    return stores
