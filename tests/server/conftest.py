import contextlib

import pytest

from tests.kit.deployment import Served


@pytest.fixture(scope="module")
def served(tmp_path_factory, keys):
    """One server for a module's tests: behind one proxy, with two threads in each worker."""
    idp = Served(tmp_path_factory.mktemp("served"), keys, server_threads=2, server_proxies=1)
    with contextlib.closing(idp):
        idp.start()
        idp.add_user("alice")
        yield idp
