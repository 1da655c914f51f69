"""SimpleSAMLphp as an SP, with its default session store, which needs the user's cookie."""

import json
import secrets

from lxml import etree

INSTALLED = "/usr/share/simplesamlphp"

_SOURCES = """<?php
$config = ['sp' => [
    'saml:SP',
    'idp' => '{idp_id}',
    'privatekey' => 'saml.key',
    'certificate' => 'saml.crt',
    'sign.logout' => true,
    'validate.logout' => true,
    'acs.Bindings' => ['urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST'],
]];
"""


def configure(site, changes, more_php=""):
    config = {
        "baseurlpath": f"{site.url}/simplesaml/",
        "certdir": site.home,
        "timezone": "UTC",
        **dict.fromkeys(["loggingdir", "datadir", "tempdir"], site.var),
        "attributenamemapdir": "/etc/simplesamlphp/attributemap/",
        "secretsalt": secrets.token_hex(16),
        "auth.adminpassword": secrets.token_hex(16),
        "admin.checkforupdates": False,
        "errorreporting": False,
        "showerrors": True,
        "technicalcontact_email": "na@example.org",
        "trusted.url.domains": [],
        "logging.handler": "file",
        "module.enable": {},
        "session.cookie.secure": True,
        "session.cookie.samesite": "None",
        "session.phpsession.cookiename": "SimpleSAML",
        "store.type": "phpsession",
    }
    site.write("config/config.php", php_file("config", config | changes) + more_php)
    return f"SetEnv SIMPLESAMLPHP_CONFIG_DIR {site.home}/config\nAlias /simplesaml {INSTALLED}/www"


def start(site, idp_metadata):
    directives = configure(site, {"metadata.sources": [{"type": "xml", "file": idp_metadata}]})
    idp_id = etree.parse(idp_metadata).getroot().get("entityID")
    site.write("config/authsources.php", _SOURCES.format(idp_id=idp_id))
    load = f"require_once '{INSTALLED}/lib/_autoload.php';\n"
    load += "$sp = new SimpleSAML\\Auth\\Simple('sp');\n"
    site.pages(
        f"{load}$user = $sp->isAuthenticated() ? $sp->getAuthData('saml:sp:NameID')->getValue() "
        ": null;\n$details = $sp->getAttributes();",
        f"{load}$sp->requireAuth();",
    )
    site.write("www/logout/index.php", f"<?php\n{load}$sp->logout('{site.url}/');")
    site.apache(directives)
    site.save_metadata("/simplesaml/module.php/saml/sp/metadata.php/sp")
    site.logout_url = f"{site.url}/logout/"


def php_file(variable, values):
    return f"<?php\n${variable} = {_literal(values)};\n"


def _literal(value):
    if isinstance(value, dict):
        return f"[{', '.join(f'{_literal(k)} => {_literal(v)}' for k, v in value.items())}]"
    if isinstance(value, list):
        return _literal(dict(enumerate(value)))
    return json.dumps(value, default=str)
