"""Real service providers on loopback: Debian's packages under Apache, or apps on libraries."""

import glob
import shutil
import tempfile
from pathlib import Path

from tests.interop.lab import cas, mellon, openidc, shibboleth, simplesamlphp, simplesamlphp_idp
from tests.interop.lab.site import MODULES, Site, keypair

_PEERS = {"shib": shibboleth, "mellon": mellon, "ssp": simplesamlphp, "oidc": openidc}
_PEERS |= {"cas": cas, "adfs": shibboleth, "ssp-idp": simplesamlphp_idp}
_PACKAGES = {
    "apache2": "/usr/sbin/apache2",
    "libapache2-mod-shib": f"{MODULES}/mod_shib.so",
    "libapache2-mod-auth-mellon": f"{MODULES}/mod_auth_mellon.so",
    "libapache2-mod-auth-openidc": f"{MODULES}/mod_auth_openidc.so",
    "libapache2-mod-auth-cas": f"{MODULES}/mod_auth_cas.so",
    "php-cas": cas.PHP_CAS,
    "libshibsp-plugins": "/usr/lib/*/shibboleth/adfs.so",
    "libapache2-mod-php": f"{MODULES}/libphp*.so",
    "simplesamlphp": simplesamlphp.INSTALLED,
    "php-xml": "/usr/lib/php/*/dom.so",
    "php-mbstring": "/usr/lib/php/*/mbstring.so",
    "openssl": "/usr/bin/openssl",
}


def missing_packages():
    return [name for name, path in _PACKAGES.items() if not glob.glob(path)]


class Lab:
    def __init__(self, peers=_PEERS, network="127.0.0"):
        self._peers, self._network, self.sites = peers, network, {}
        # Not under pytest's folder: Apache's user must get in, and socket paths must be short.
        self.root = Path(tempfile.mkdtemp(prefix="lab-", dir="/tmp"))
        self.root.chmod(0o755)
        self.ca = str(self.root / "ca.crt")
        keypair(
            self.root / "ca",
            "basicConstraints=critical,CA:TRUE",
            "keyUsage=critical,keyCertSign",
            "subjectKeyIdentifier=hash",
        )

    def trust(self, idp_metadata):
        (self.root / "idp.xml").write_bytes(idp_metadata)
        (self.root / "idp.xml").chmod(0o644)

    def start(self, name, **options):
        """Start a peer afresh, with the same keys and no sessions, unless it already runs so."""
        peer = self._peers[name]
        if name not in self.sites:
            host = f"{self._network}.{11 + list(self._peers).index(name)}"
            self.sites[name] = Site(self.root, name, host, getattr(peer, "tls", True))
        site = self.sites[name]
        if site.options != options:
            site.stop()
            peer.start(site, self.root / "idp.xml", **options)
            site.options = options
        return site

    def close(self):
        for site in self.sites.values():
            site.stop()
        shutil.rmtree(self.root, ignore_errors=True)
