"""One origin: its folder, its keys, its own Apache and any daemon beside it."""

import base64
import contextlib
import glob
import hashlib
import ipaddress
import os
import pwd
import shutil
import signal
import socket
import subprocess

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support.keys import key_pair, new_key_pair
from tests.support.server import reserve_port, wait_until

MODULES = "/usr/lib/apache2/modules"
PHP_MODULE = f"{MODULES}/libphp*.so"

_STOCK_MODULES = ("mpm_prefork", "authn_core", "authz_core", "authz_user")
_STOCK_MODULES += ("alias", "dir", "env", "mime", "ssl")

_SIGNS_CERTIFICATES = x509.KeyUsage(
    key_cert_sign=True,
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)

_PHP_INI = """\
display_errors=0
log_errors=1
error_reporting=E_ALL & ~E_DEPRECATED
zend.assertions=-1
output_buffering=4096
session.save_path={site.var}
session.gc_probability=0
sendmail_path=/bin/false
"""

# Without keep-alive, a browser's idle connections cannot tie up the few workers.
_HTTPD_CONF = """\
Listen {site.host}:{site.port}
ServerName {site.url}
UseCanonicalName On
SSLEngine on
SSLCertificateFile {site.home}/tls.crt
SSLCertificateKeyFile {site.home}/tls.key
DefaultRuntimeDir {site.var}
PidFile {site.var}/httpd.pid
ErrorLog {site.var}/error.log
CustomLog {site.var}/access.log "%t %m %U %>s cookie=%{{Cookie}}i"
TypesConfig /dev/null
AddType text/css .css
AddType text/javascript .js
KeepAlive Off
StartServers 4
MinSpareServers 4
DocumentRoot {site.home}/www
DirectoryIndex index.php
PHPIniDir {site.home}
AddHandler application/x-httpd-php .php
"""


class Authority:
    """The CA of a lab's TLS certificates. Their keys are EC, which take no time to make."""

    def __init__(self, folder):
        extensions = [x509.BasicConstraints(ca=True, path_length=0), _SIGNS_CERTIFICATES]
        self._pair = new_key_pair(f"Test CA {folder.name}", "ec", extensions=extensions)
        self.file = folder / "ca.crt"
        self.file.write_bytes(self._pair.certificate_pem)

    def issue(self, host):
        extensions = [
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))]),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._pair.certificate.public_key()),
        ]
        return new_key_pair(host, "ec", self._pair, extensions)


class Site:
    def __init__(self, home, host, authority):
        self._reservation = reserve_port(host)
        self.host, self.port = self._reservation.getsockname()
        self.url = f"https://{host}:{self.port}"
        self.home, self.var, self.ca = home, home / "var", authority.file
        self.key, self.certificate = home / "saml.key", home / "saml.crt"
        self._tls = authority.issue(host)
        self._processes = []

    @property
    def spki_hash(self):
        """As Chromium's --ignore-certificate-errors-spki-list takes it."""
        key = self._tls.certificate.public_key()
        der = key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        return base64.b64encode(hashlib.sha256(der).digest()).decode()

    def reset(self):
        """An empty folder, and so no sessions, but for the same keys as before."""
        shutil.rmtree(self.home, ignore_errors=True)
        for stem, pair in {"saml": key_pair(self.home.name), "tls": self._tls}.items():
            self.write(f"{stem}.key", pair.key_pem)
            self.write(f"{stem}.crt", pair.certificate_pem)
        _make_folder(self.var)

    def write(self, name, content):
        path = self.home / name
        _make_folder(path.parent)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        _give_to_apache(path)
        return path

    def spawn(self, command, address, **environment):
        """Start a daemon, and wait until it listens at `address`: a host and port, or a path."""
        output = self.var / f"{command[0]}.out"
        with output.open("w") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.var,
                env={"PATH": f"{os.defpath}:/usr/sbin", **environment},
                start_new_session=True,  # Apache signals its whole process group when it stops.
            )
        self._processes.append(process)
        wait_until(lambda: process.poll() is not None or _accepts(address), timeout=60)
        if process.poll() is not None:
            raise RuntimeError(f"{command[0]} did not start.\n{self.logs()}")

    def start_apache(self, directives, modules=None, **environment):
        loads = {f"{name}_module": f"{MODULES}/mod_{name}.so" for name in _STOCK_MODULES}
        loads |= {**(modules or {}), "php_module": max(glob.glob(PHP_MODULE))}
        lines = [f"LoadModule {name} {path}" for name, path in loads.items()]
        if user := _apache_user():
            lines += [f"User #{user.pw_uid}", f"Group #{user.pw_gid}"]
        self.write("php.ini", _PHP_INI.format(site=self))
        text = "\n".join([*lines, _HTTPD_CONF.format(site=self), directives])
        command = ["apache2", "-f", self.write("httpd.conf", text), "-DFOREGROUND"]
        self.spawn(command, (self.host, self.port), **environment)

    def logs(self):
        files = sorted([*self.var.glob("*.out"), *self.var.glob("*.log")])
        return "\n".join(f"--- {path}\n{path.read_text(errors='replace')}" for path in files)

    def stop(self):
        while self._processes:
            _end(self._processes.pop())

    def close(self):
        self.stop()
        self._reservation.close()


def _end(process):
    # Apache must be asked first, or it leaves its semaphores and shared memory behind.
    if process.args[0] == "apache2":
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _accepts(address):
    with socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET) as probe:
        return probe.connect_ex(address) == 0


def _apache_user():
    """Apache never serves as root. Started by anyone else, it stays that user."""
    return pwd.getpwnam("www-data") if os.geteuid() == 0 else None


def _give_to_apache(path):
    if user := _apache_user():
        os.chown(path, user.pw_uid, user.pw_gid)


def _make_folder(path):
    if not path.exists():
        _make_folder(path.parent)
        path.mkdir()
        _give_to_apache(path)
