"""Real service providers from Debian's packages, each a site of its own on loopback."""

import contextlib
import glob
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.interop.peers import mellon, shibboleth, simplesamlphp
from tests.interop.peers.site import PHP_MODULE, Authority, Site

_PEERS = {
    "shibboleth": (shibboleth.Shibboleth, "127.0.0.11"),
    "mellon": (mellon.Mellon, "127.0.0.12"),
    "simplesamlphp": (simplesamlphp.SimpleSamlPhp, "127.0.0.13"),
}
_FILE_OF_PACKAGE = {
    "apache2": "/usr/sbin/apache2",
    "libapache2-mod-php": PHP_MODULE,
    "libapache2-mod-shib": shibboleth.MODULE,
    "shibboleth-sp-utils": "/usr/sbin/shibd",
    "libapache2-mod-auth-mellon": mellon.MODULE,
    "simplesamlphp": f"{simplesamlphp.INSTALLATION}/lib/_autoload.php",
    "php-xml": "/usr/lib/php/*/dom.so",
    "php-mbstring": "/usr/lib/php/*/mbstring.so",
}


def missing_packages():
    return [name for name, pattern in _FILE_OF_PACKAGE.items() if not glob.glob(pattern)]


class Lab:
    def __init__(self):
        # Not in pytest's folder: Apache's user must get in, and a socket's path must be short.
        self.folder = Path(tempfile.mkdtemp(prefix="peers-", dir="/tmp"))
        self.folder.chmod(0o711)
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(shutil.rmtree, self.folder)
        authority = Authority(self.folder)
        self.ca = authority.file
        self.peers = {}
        for name, (kind, host) in _PEERS.items():
            site = Site(self.folder / name, host, authority)
            self._cleanup.callback(site.close)
            self.peers[name] = kind(site)
        self._idp_metadata = {}

    @property
    def spki_hashes(self):
        return [peer.site.spki_hash for peer in self.peers.values()]

    def start(self, name, idp_metadata, **options):
        self._idp_metadata[name] = idp_metadata
        return self.peers[name].start(idp_metadata, **options)

    def start_all(self, idp_metadata):
        with ThreadPoolExecutor() as pool:
            return list(pool.map(lambda name: self.start(name, idp_metadata), self.peers))

    def restart(self, name, **options):
        """With the same IdP and no sessions. Options not given return to their defaults."""
        return self.start(name, self._idp_metadata[name], **options)

    def stop(self, name):
        self.peers[name].stop()

    def close(self):
        self._cleanup.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
