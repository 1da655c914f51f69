import pytest

from tests.kit import firefox as real_firefox
from tests.kit.chromium import Window


@pytest.fixture
def alice(chromium):
    with Window(chromium) as window:
        yield window


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    if not real_firefox.executable():
        pytest.skip("Firefox must be installed, and on the PATH.")
    with real_firefox.launched(tmp_path_factory.mktemp("firefox")) as browser:
        yield browser
