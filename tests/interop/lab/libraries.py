"""The apps in tests/interop/apps, each built on a library that `make libraries` installs."""

import shutil
import ssl
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from tests.interop import recipes
from tests.kit.saml_wire import NS

SOURCES = Path(__file__).parents[1] / "apps"
INSTALLED = Path(__file__).parents[3] / ".libraries"


def missing():
    tools = [tool for tool in ("node", "openssl", "xmlsec1") if not shutil.which(tool)]
    is_installed = all((INSTALLED / stamp).exists() for stamp in (".python", ".node"))
    return tools + ([] if is_installed else ["the libraries (`make libraries`)"])


@dataclass(frozen=True)
class Library:
    # The heading of its recipe.
    recipe: str
    program: str
    app_id: str
    logout_path: str = "/logout"
    arguments: tuple = ()
    tls: bool = True

    def start(self, site, idp_metadata, idp_url):
        for name in (self.program, "django_site.py", "express-site.mjs", "package.json"):
            site.write(name, recipes.with_addresses((SOURCES / name).read_text(), site, idp_url))
        site.write("idp.xml", idp_metadata.read_text())
        path = "string(//md:KeyDescriptor[@use='signing']//ds:X509Certificate)"
        certificate = etree.parse(idp_metadata).xpath(path, namespaces=NS)
        site.write("idp.crt", f"{ssl.PEM_HEADER}\n{certificate}\n{ssl.PEM_FOOTER}\n")
        site.id = recipes.with_addresses(self.app_id, site, idp_url)
        site.logout_url = site.url + self.logout_path

        if self.program.endswith(".py"):
            interpreter = INSTALLED / "python" / "bin" / "python"
        else:
            interpreter = shutil.which("node")
            (site.home / "node_modules").symlink_to(INSTALLED / "node_modules")
        site.spawn(
            [interpreter, self.program, *self.arguments],
            (site.host, site.port),
            cwd=site.home,
            HOST=site.host,
            PORT=str(site.port),
            CLIENT_SECRET=site.secret,
            COOKIE_SECRET=site.secret[::-1],
        )


LIBRARIES = {
    "python3-saml": Library("python3-saml", "python3_saml_app.py", f"{recipes.APP}/metadata"),
    "djangosaml2": Library(
        "djangosaml2", "djangosaml2_app.py", f"{recipes.APP}/saml2/metadata/", "/saml2/logout/"
    ),
    "passport-saml": Library("passport-saml", "passport-saml.mjs", f"{recipes.APP}/metadata"),
    "express-oidc": Library("express-openid-connect", "express-openid-connect.mjs", "app"),
    "express-oidc-back": Library(
        "express-openid-connect with a back channel",
        "express-openid-connect.mjs",
        "app",
        arguments=("back-channel",),
    ),
    "native": Library("A native client", "native-client.mjs", "native", tls=False),
    "django-cas-2": Library("django-cas-ng", "django_cas_ng_app.py", "app", "/accounts/logout/"),
    "django-cas-3": Library(
        "django-cas-ng on protocol 3",
        "django_cas_ng_app.py",
        "app",
        "/accounts/logout/",
        ("protocol-3",),
    ),
    "passport-wsfed": Library("passport-wsfed-saml2", "passport-wsfed-saml2.mjs", "urn:app"),
    "passport-wsfed-clean-up": Library(
        "passport-wsfed-saml2 with a clean-up",
        "passport-wsfed-saml2.mjs",
        "urn:app",
        arguments=("clean-up",),
    ),
}
