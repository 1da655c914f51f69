"""Apps on the usual libraries, as they come, with a new home, in Chromium.

Each verdict is held against a copy of the app's cookies that was taken before the logout.
"""

import contextlib
import itertools

import pytest

from tests.interop import recipes
from tests.interop.lab import Lab, libraries
from tests.interop.lab.libraries import LIBRARIES
from tests.kit.chromium import Window
from tests.kit.deployment import Served

pytestmark = pytest.mark.xdist_group("libraries")

BEGUN = ["at the app", "on our page", "by command"]
SIGNED_OUT = ("confirmed", "notified")
# The status page, unless it has more to do or is about to go back to an app.
AT_REST = (
    "[data-role=status]:not([data-visits-due], [data-away], [data-complete]:has(a[data-continue]))"
)

# For each of those, the app's state, and "live" if its old cookie still works.
AS_IT_COMES = {
    "python3-saml": ["notified", "notified", "pending live"],
    "djangosaml2": ["confirmed", "notified", "pending live"],
    "passport-saml": ["unconfirmed", "unconfirmed live", "pending live"],
    "express-oidc": ["unsupported live", "unsupported live", "unsupported live"],
    "express-oidc-back": ["confirmed", "confirmed", "confirmed"],
    "native": ["unsupported", "unsupported", "unsupported"],
    "django-cas-2": ["notified", "notified live", "notified live"],
    "django-cas-3": ["notified", "notified", "notified"],
    "passport-wsfed": ["unconfirmed", "unconfirmed live", "pending live"],
    "passport-wsfed-clean-up": ["notified", "notified", "pending live"],
}
ONCE_CHECKED = AS_IT_COMES | {
    "passport-saml": ["notified", "notified", "pending live"],
    "django-cas-2": ["unconfirmed", "unconfirmed live", "unconfirmed live"],
}

# The ways in which the check finds that its session ends, and a part of the advice.
FOUND = {
    "python3-saml": ("top-level from-app", "Have the app sign its LogoutRequests"),
    "djangosaml2": ("top-level from-app", "Only the user's browser can sign it out"),
    "passport-saml": ("top-level-redirect from-app", "Later logouts use top-level-redirect"),
    "express-oidc": ("", "a copy of that cookie still works"),
    "express-oidc-back": ("back-channel from-app", "It can be signed out with no browser"),
    "native": ("from-app", "It cannot hear of a logout"),
    "django-cas-2": ("from-app", "set to protocol 3"),
    "django-cas-3": ("back-channel from-app", "It can be signed out with no browser"),
    "passport-wsfed": ("from-app", "HTTP 404. Have it end the session on a GET"),
    "passport-wsfed-clean-up": ("top-level from-app", "Only the user's browser can sign it out"),
}


@pytest.fixture(scope="module")
def lab():
    if missing := libraries.missing():
        pytest.skip(f"{', '.join(missing)} must be installed.")
    with contextlib.closing(Lab(LIBRARIES, "127.0.3")) as lab, pytest.MonkeyPatch.context() as env:
        env.setenv("SSL_CERT_FILE", lab.ca)
        yield lab


@pytest.fixture(scope="module")
def idp(lab, tmp_path_factory, keys):
    home = tmp_path_factory.mktemp("libraries")
    idp = Served(home, keys, saml_advertise_soap_logout=None, logout_wait_seconds=10)
    with contextlib.closing(idp):
        idp.start()
        lab.trust(idp.metadata())
        yield idp


USERS = (f"user{number}" for number in itertools.count())


def new_user(idp):
    """So that no test meets what an earlier one has left signed in."""
    idp.add_user(name := next(USERS), f"mail={name}@example.org")
    return name


@contextlib.contextmanager
def connected(lab, idp, name):
    """A library's app, registered by its recipe. It is removed again, since recipes share ids."""
    site = lab.start(name, idp_url=idp.url)
    recipes.register(LIBRARIES[name].recipe, site, idp)
    try:
        yield site
    finally:
        idp.run("app", "remove", site.id)


def check(idp, site):
    addresses = ["--url", site.protected_url, "--logout-url", site.logout_url]
    return idp.json("app", "check", site.id, *addresses, "--user", new_user(idp))


def sign_in(window, user, *sites):
    for site in sites:
        window.open(site.protected_url)
        if site is sites[0]:
            window.sign_in(user)
        window.page.wait_for_url(site.protected_url)
    # For two minutes Chromium sends an unmarked cookie with any POST. Written back, it is Lax.
    window.context.add_cookies(window.context.cookies())
    old_cookies = window.copy()
    assert all(site.is_signed_in(old_cookies) for site in sites)
    return old_cookies


def go_along(window, has_arrived):
    """Confirm if asked to. The page on which the user ends must be no error page."""
    page, confirm = window.page, window.page.locator("[value=all]")
    window.until(lambda: confirm.count() or has_arrived())
    if confirm.count():
        page.wait_for_load_state()
        confirm.click(no_wait_after=True)
        window.until(has_arrived)
    page.wait_for_load_state()
    status = page.evaluate("performance.getEntriesByType('navigation')[0].responseStatus")
    assert status == 200, page.inner_text("body")


def states(idp, user):
    (logout,) = (each for each in idp.json("logouts", "list") if each["user"] == user)
    return {app["app"]: app["state"] for app in logout["apps"]}


@pytest.fixture(scope="class")
def site(lab, idp, name):
    with connected(lab, idp, name) as site:
        yield site


@pytest.fixture(scope="class")
def found(idp, site):
    return check(idp, site)


@pytest.mark.parametrize("name", LIBRARIES, scope="class")
class TestEachLibrary:
    """In this order, since the result of a check stays for as long as the app is registered."""

    def test_it_runs_with_the_settings_of_its_recipe(self, idp, name, site):
        assert recipes.settings_not_in_use(LIBRARIES[name].recipe, site, idp) == []

    @pytest.mark.parametrize("begun", BEGUN)
    def test_a_logout_as_it_comes(self, idp, chromium, name, site, begun):
        self.log_out(idp, chromium, site, begun, AS_IT_COMES[name], is_checked=False)

    def test_the_check_finds_what_ends_its_session(self, name, found):
        working, advice = FOUND[name]

        ends_session = found["ends_session"] | {"from-app": found["from_app"]["ends_session"]}
        assert [way for way in ends_session if ends_session[way]] == working.split()
        assert found["from_app"]["ends_our_session"]
        assert advice in " ".join(found["advice"])

    @pytest.mark.parametrize("begun", BEGUN)
    def test_a_logout_once_it_is_checked(self, idp, chromium, name, site, found, begun):
        self.log_out(idp, chromium, site, begun, ONCE_CHECKED[name], is_checked=True)

    def log_out(self, idp, chromium, site, begun, outcomes, is_checked):
        user, outcome = new_user(idp), dict(zip(BEGUN, outcomes, strict=True))
        state, is_live = outcome[begun].split()[0], "live" in outcome[begun]
        with Window(chromium, ca=site.ca) as window:
            page, old_cookies = window.page, sign_in(window, user, site)

            if begun == "by command":
                idp.run("logout", "--user", user)
            else:
                window.open(site.logout_url if begun == "at the app" else f"{idp.url}/idp/logout")
                go_along(
                    window, lambda: page.url == f"{site.url}/" or page.locator(AT_REST).count()
                )

            assert (states(idp, user)[site.id], site.is_signed_in(old_cookies)) == (state, is_live)
            assert not idp.is_signed_in(old_cookies)
            if page.locator(AT_REST).count():
                is_known = state == "confirmed" or (state == "notified" and is_checked)
                assert (window.heading == "You are signed out") == is_known
                assert ("Signed out" in page.inner_text("[data-app]")) == is_known
            if state == "pending":  # The visit is owed, and must not cost the next sign-in.
                window.open(f"{idp.url}/idp/login")
                go_along(window, page.locator(f"[name=password], {AT_REST}").count)
                if page.locator(AT_REST).count():
                    assert states(idp, user) == {site.id: "unconfirmed"}
                    page.click("a[href$=continue]")
                page.wait_for_selector("[name=password]")
                assert site.is_signed_in(old_cookies) == ("live" in outcome["on our page"])


@pytest.mark.parametrize("begun_at", ["python3-saml", "djangosaml2", "passport-saml"])
def test_a_library_takes_a_partial_logout_and_the_others_that_can_hear_end(
    lab, idp, chromium, begun_at
):
    names = ["passport-wsfed", "python3-saml", "djangosaml2", "passport-saml", "django-cas-3"]
    with contextlib.ExitStack() as stack:
        sites = {name: stack.enter_context(connected(lab, idp, name)) for name in names}
        check(idp, sites["passport-saml"])
        window, user = stack.enter_context(Window(chromium, ca=lab.ca)), new_user(idp)
        old_cookies = sign_in(window, user, *sites.values())

        window.open(sites[begun_at].logout_url)
        go_along(window, window.page.locator(AT_REST).count)
        assert window.heading == "Some apps may still be signed in"
        window.page.click("a[href$=continue]")
        go_along(window, lambda: window.page.url == f"{sites[begun_at].url}/")

        verdicts = states(idp, user)
        live = [name for name, site in sites.items() if site.is_signed_in(old_cookies)]
        doubted = [name for name, site in sites.items() if verdicts[site.id] not in SIGNED_OUT]
        assert live == doubted == ["passport-wsfed"]
