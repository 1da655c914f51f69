"""SimpleSAMLphp with PHP's own sessions: without its cookie, it says Success and ends nothing."""

import json
import secrets
from pathlib import Path

from tests.interop.peers.peer import Peer
from tests.support.saml_xml import BINDINGS

INSTALLATION = "/usr/share/simplesamlphp"

_LOAD = f"""\
require_once '{INSTALLATION}/lib/_autoload.php';
$sp = new SimpleSAML\\Auth\\Simple('sp');
"""

_IDENTIFY = """\
$user = $sp->isAuthenticated() ? $sp->getAuthData('saml:sp:NameID')->getValue() : null;
$details = $sp->getAttributes();
"""


class SimpleSamlPhp(Peer):
    metadata_path = "/simplesaml/module.php/saml/sp/metadata.php/sp"
    logout_path = "/logout/"

    def launch(self, idp_file, idp_entity_id):
        site = self.site
        source = {
            0: "saml:SP",
            "idp": idp_entity_id,
            "privatekey": site.key.name,
            "certificate": site.certificate.name,
            "sign.logout": True,
            "validate.logout": True,
            "acs.Bindings": [BINDINGS["post"]],
        }
        self._write_config("authsources", {"sp": source})
        self._write_config("config", self._settings(idp_file))
        self.write_application(_LOAD + _IDENTIFY, protect=f"{_LOAD}$sp->requireAuth();")
        site.write("www/logout/index.php", f"<?php\n{_LOAD}$sp->logout('{site.url}/');")
        site.start_apache(
            f"SetEnv SIMPLESAMLPHP_CONFIG_DIR {site.home}/config\n"
            f"Alias /simplesaml {INSTALLATION}/www\n"
        )

    def _settings(self, idp_file):
        site = self.site
        return {
            "baseurlpath": f"{site.url}/simplesaml/",
            "certdir": site.home,
            "loggingdir": site.var,
            "datadir": site.var,
            "tempdir": site.var,
            "attributenamemapdir": "/etc/simplesamlphp/attributemap/",
            "metadata.sources": [{"type": "xml", "file": idp_file}],
            "timezone": "UTC",
            "secretsalt": secrets.token_hex(16),
            "auth.adminpassword": secrets.token_hex(16),
            "admin.checkforupdates": False,
            "errorreporting": False,
            "showerrors": True,
            "technicalcontact_email": "na@example.org",
            "trusted.url.domains": [],
            "logging.handler": "file",
            "logging.level": 6,
            "session.cookie.secure": True,
            "session.cookie.samesite": "None",
            "session.phpsession.cookiename": "SimpleSAML",
            "store.type": "phpsession",
        }

    def _write_config(self, name, config):
        self.site.write(f"config/{name}.php", f"<?php\n$config = {_php(config)};\n")


def _php(value):
    match value:
        case dict():
            pairs = (f"{_php(key)} => {_php(item)}" for key, item in value.items())
            return "[" + ",\n".join(pairs) + "]"
        case list():
            return "[" + ", ".join(map(_php, value)) + "]"
        case str() | Path():
            return "'" + str(value).replace("\\", "\\\\").replace("'", "\\'") + "'"
    return json.dumps(value)
