import pytest

from tests.kit.upstream import connect


@pytest.fixture
def upstream(deploy):
    """Another Lastcall, on a site of its own, which also has a user named alice."""
    return deploy(host="127.0.0.2", logout_wait_seconds=10)


@pytest.fixture(params=["saml", "oidc"])
def protocol(request, idp, upstream):
    connect(idp, upstream, request.param)
    return request.param
