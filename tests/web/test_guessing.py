"""Limits on guessing, as strangers at many addresses meet them."""

from tests.kit.browser import PASSWORD, Browser


def attempt(idp, address, password, browser=None, name="alice"):
    browser = browser or Browser()
    browser.headers["X-Forwarded-For"] = address
    browser.open(f"{idp.url}/idp/login")
    return browser.sign_in(name, password)


def test_a_siege_leaves_each_address_one_try_and_the_user_a_way_in(deploy):
    idp = deploy(server_proxies=1, signin_failures_per_account_overall=3)
    outcomes = {}
    for name in ("alice", "nobody"):
        for number in range(3):
            attempt(idp, f"192.0.2.{number}", "guess", name=name)
        outcomes[name] = [attempt(idp, "192.0.2.9", "guess", name=name).status for _ in range(2)]

    assert outcomes["alice"] == outcomes["nobody"] == [200, 429]
    assert "You are signed in" in attempt(idp, "198.51.100.1", PASSWORD).text


def test_a_neighbour_at_the_same_address_cannot_lock_out_a_known_browser(deploy, alice):
    idp = deploy(server_proxies=1, signin_failures_per_address=6)
    attempt(idp, "192.0.2.1", PASSWORD, alice)
    alice.signs_out_at(idp)

    assert [attempt(idp, "192.0.2.1", "guess").status for _ in range(7)][-1] == 429

    assert "You are signed in" in attempt(idp, "192.0.2.1", PASSWORD, alice).text
    alice.signs_out_at(idp)
    assert [attempt(idp, "192.0.2.1", "guess", alice).status for _ in range(6)][-2:] == [200, 429]
