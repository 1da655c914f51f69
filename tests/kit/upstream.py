"""Signing in through an upstream provider."""

from urllib.parse import urljoin


def connect(idp, upstream, protocol, channel="back"):
    if protocol == "saml":
        upstream.run("metadata", "load", f"{idp.url}/idp/upstream/metadata")
        idp.run("upstream", "add", "saml", "corp", f"{upstream.url}/idp/metadata", "--replace")
        return
    own = f"{idp.url}/idp/upstream/corp"
    upstream.run(
        *["app", "add", "oidc", "downstream", "--replace", "--secret-stdin"],
        *[f"--redirect-uri={own}/callback", f"--post-logout-redirect-uri={own}/signed-out"],
        f"--{channel}channel-logout-uri={own}/{channel}channel-logout",
        stdin="a secret: 100%",
    )
    add = ["upstream", "add", "oidc", "corp", "--issuer", upstream.url, "--replace"]
    idp.run(*add, "--client-id", "downstream", "--secret-stdin", stdin="a secret: 100%")


def choose_upstream(browser):
    return browser.open(urljoin(browser.page.url, browser.page.all("//a[@data-upstream]/@href")[0]))


def through_upstream(browser, *apps):
    browser.open(apps[0].protected_url)
    if choose_upstream(browser).asks_for_password:
        browser.sign_in()
    assert apps[0].is_signed_in(browser), browser.page.text
    return browser.signs_in_to(*apps)


def upstream_user(idp):
    """The name of the one user whom a provider has brought."""
    (name,) = [each["username"] for each in idp.json("user", "list") if each["source"]]
    return name
