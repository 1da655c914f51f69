import pytest

from tests.fuzz.trials import Trials


@pytest.fixture
def idp(deploy):
    # Or the throttle would soon answer in place of the decoders.
    many = dict.fromkeys(["address", "account", "account_overall"], 10**6)
    return deploy(**{f"signin_failures_per_{name}": limit for name, limit in many.items()})


@pytest.fixture
def trials(idp):
    return Trials(idp)
