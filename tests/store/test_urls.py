"""What redis_url must have, and what it refuses."""

import re
from urllib.parse import quote

import pytest

from idp.common.errors import Problem
from idp.store import connect
from tests.kit.servers import free_port
from tests.kit.stores import SENTINEL_PASSWORD, STORE_PASSWORD


def refusal(url):
    with pytest.raises(Problem) as caught:
        connect(url)
    assert "hunter" not in caught.value.cause + caught.value.remedy
    return caught.value.cause


def without(option, url):
    return re.sub(f"{option}=[^&]*", "", url)


@pytest.mark.parametrize("form", ["redis", "sentinel", "cluster"])
def test_certificates_host_names_and_passwords_are_checked(guarded, form):
    url = getattr(guarded, form)()
    connect(url).close()

    assert "certificate verify failed" in refusal(without("ssl_ca_certs", url))
    assert "Hostname mismatch" in refusal(url.replace("127.0.0.1", "127.1"))
    assert "Cannot use the store" in refusal(without("ssl_(cert|key)file", url))
    assert "invalid username-password" in refusal(url.replace(quote(STORE_PASSWORD, ""), "hunter4"))
    if form == "sentinel":
        wrong = url.replace(quote(SENTINEL_PASSWORD, ""), "hunter4")
        assert "invalid username-password" in refusal(wrong)
        assert "no primary of that name" in refusal(url.replace("/main", "/other"))


@pytest.mark.parametrize("form", ["sentinel", "cluster"])
def test_one_of_the_addresses_may_be_down(stores, form):
    url = getattr(stores, form)().replace("://", f"://127.0.0.1:{free_port()},")

    store = connect(url)

    store.put("lastcall:greeting", "hello", 10)
    assert store.get("lastcall:greeting", str) == "hello"
    store.close()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis+other://HOST", "not a valid address"),
        ("unix+cluster://HOST", "not a valid address"),
        ("redis+cluster://HOST,127.0.0.1:port", "not a valid address"),
        ("redis+cluster://HOST?replica=1", "not a valid address"),
        ("redis+sentinel://HOST/main?replica=1", "not a valid address"),
        ("redis://HOST?replica=1", "not a valid address"),
        ("redis://HOST?replicas=-1", "not a number"),
        ("redis+cluster://HOST/1", "only database 0"),
        ("redis+sentinel://HOST", "does not name a primary"),
        ("redis+cluster://HOST?ssl_ca_certs=ca.crt", "but no TLS"),
        ("rediss+sentinel://HOST/main?ssl_ca_certs=missing.crt", "ssl_ca_certs names no file"),
    ],
)
def test_a_mistake_is_named(url, cause):
    assert cause in refusal(url.replace("HOST", f"me:hunter2@127.0.0.1:{free_port()}"))
