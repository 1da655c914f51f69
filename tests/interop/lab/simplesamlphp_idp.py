"""SimpleSAMLphp as an identity provider. It signs its logout messages, and requires the same."""

import os
import subprocess

from tests.interop.lab.simplesamlphp import INSTALLED, configure, php_file
from tests.kit.browser import PASSWORD
from tests.kit.saml_wire import BINDINGS, FORMATS

SALT = "the salt of the former provider"

# Its own parser turns metadata into the PHP form that its opcode cache holds.
_CONVERT = f"""require '{INSTALLED}/lib/_autoload.php'; $all = [];
foreach (array_slice($argv, 1) as $file)
  foreach (SimpleSAML\\Metadata\\SAMLParser::parseDescriptorsFile($file) as $id => $entity) {{
    $all[$id] = $entity->getMetadata20SP(); unset($all[$id]['entityDescriptor']);
  }}
echo '<?php $metadata = ', var_export($all, true), ';';"""


def start(site, _, name_format="transient"):
    site.apache(prepare(site, name_format))
    site.save_metadata("/simplesaml/saml2/idp/metadata.php")
    site.logout_url = (
        f"{site.url}/simplesaml/saml2/idp/SingleLogoutService.php?ReturnTo={site.url}/"
    )


def prepare(site, name_format, settings=None, more_php=""):
    """Write its files, and return Apache's directives."""
    changes = {
        "enable.saml20-idp": True,
        "metadatadir": site.home / "metadata",
        "module.enable": {"exampleauth": True},
        "secretsalt": SALT,
        "logging.level": 4,
    }
    directives = configure(site, changes | (settings or {}), more_php)
    attributes = {"uid": ["alice"], "mail": ["alice@example.org"], "displayName": ["Alice"]}
    users = {0: "exampleauth:UserPass", f"alice:{PASSWORD}": attributes}
    site.write("config/authsources.php", php_file("config", {"users": users}))
    site.id = f"{site.url}/simplesaml/saml2/idp/metadata.php"
    hosted = {
        "host": "__DEFAULT__",
        "auth": "users",
        "privatekey": "saml.key",
        "certificate": "saml.crt",
        "sign.logout": True,
        "validate.logout": True,
        "userid.attribute": "uid",
        "NameIDFormat": FORMATS[name_format],
        "SingleLogoutServiceBinding": [BINDINGS["redirect"], BINDINGS["post"]],
        "SingleSignOnServiceBinding": [BINDINGS["redirect"], BINDINGS["post"]],
    }
    site.write("metadata/saml20-idp-hosted.php", php_file("metadata", {site.id: hosted}))
    site.pages(
        f"require_once '{INSTALLED}/lib/_autoload.php';\n$details = [];\n"
        "$user = (new SimpleSAML\\Auth\\Simple('users'))->isAuthenticated() ? 'alice' : null;"
    )
    return directives


def trust(site, *sp_metadata):
    files = [site.write(f"sp{number}.xml", xml) for number, xml in enumerate(sp_metadata)]
    converted = subprocess.run(
        ["php", "-d", "display_errors=stderr", "-r", _CONVERT, "--", *files],
        env=os.environ | {"SIMPLESAMLPHP_CONFIG_DIR": str(site.home / "config")},
        capture_output=True,
        check=True,
        text=True,
    )
    site.write("metadata/saml20-sp-remote.php", converted.stdout)
