import pytest

from tests.kit.slapd import Slapd


@pytest.fixture
def slapd(tmp_path):
    server = Slapd(tmp_path / "slapd")
    server.add_person("bob", "staff", "chess")
    server.add_person("carol")
    yield server
    server.stop()
