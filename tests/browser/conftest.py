import pytest

from tests.kit.chromium import Window


@pytest.fixture
def alice(chromium):
    with Window(chromium) as window:
        yield window
