"""What every peer has: a tiny PHP application, its metadata, and a way to ask who is signed in."""

import json

from tests.support.saml_metadata import IdpMetadata
from tests.support.saml_xml import parse
from tests.support.transport import exchange

_REPORT_USER = """
header('Content-Type: application/json');
header('Cache-Control: no-store');
http_response_code($user === null ? 401 : 200);
echo json_encode(['user' => $user, 'details' => (object) $details]);
"""


class Peer:
    """A subclass names these two paths, and starts its software in `launch`."""

    metadata_path: str
    logout_path: str

    def __init__(self, site):
        self.site, self.url = site, site.url
        self.protected_url = f"{site.url}/protected/"
        self.logout_url = site.url + self.logout_path
        self.metadata = site.home / "sp.xml"
        self.entity_id = None

    def launch(self, idp_file, idp_entity_id):
        raise NotImplementedError

    def start(self, idp_metadata, **options):
        """Start afresh: with the same address and keys, and no sessions."""
        self.stop()
        self.site.reset()
        idp_file = self.site.write("idp.xml", idp_metadata)
        try:
            self.launch(idp_file, IdpMetadata(idp_metadata).entity_id, **options)
            self._save_metadata()
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self):
        self.site.stop()

    def whoami(self, browser):
        """{"user": NameID or None, "details": what else it knows}. Never starts a sign-in."""
        page = browser.copy().open(f"{self.url}/whoami/")
        assert page.status in (200, 401), page
        return json.loads(page.html)

    def is_signed_in(self, browser):
        return self.whoami(browser)["user"] is not None

    def write_application(self, identify, protect=""):
        """`identify` is PHP that sets $user and $details; `protect` is PHP that demands a user."""
        self.site.write("www/index.php", "<!doctype html><title>Peer</title><p>A public page.")
        self.site.write("www/whoami/index.php", f"<?php\n{identify}{_REPORT_USER}")
        self.site.write(
            "www/protected/index.php", f"<?php\n{protect}\nrequire '../whoami/index.php';"
        )

    def _save_metadata(self):
        response = exchange("GET", self.url + self.metadata_path, ca=self.site.ca)
        if response.status_code != 200 or "html" in response.headers["Content-Type"]:
            raise RuntimeError(f"{self.url} gave no metadata.\n{self.site.logs()}")
        self.metadata.write_bytes(response.content)
        self.entity_id = parse(response.content).get("entityID")


def identify_from_environment(user_variable, prefix):
    return (
        f"$user = $_SERVER['{user_variable}'] ?? null;\n"
        f"$details = array_filter($_SERVER, fn($name) => str_starts_with($name, '{prefix}'), "
        "ARRAY_FILTER_USE_KEY);"
    )
