"""One origin: its folder, its keys, its Apache and any daemon beside it."""

import contextlib
import glob
import os
import pwd
import secrets
import shutil
import subprocess

from lxml import etree

from tests.kit.browser import Browser, Page
from tests.kit.deployment import end_process_group
from tests.kit.servers import accepts, free_port, wait_until

MODULES = "/usr/lib/apache2/modules"

_TUNED_PHP = "zend.assertions=-1\nopcache.validate_timestamps=0\nopcache.file_update_protection=0\n"

_ANSWER = """
header('Content-Type: application/json');
header('Cache-Control: no-store');
http_response_code($user === null ? 401 : 200);
echo json_encode(['user' => $user, 'details' => (object) $details]);
"""


def keypair(stem, *extensions, signed_by=None):
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-config", "/dev/null"]
    command += ["-subj", f"/CN={stem.name}", "-keyout", f"{stem}.key", "-out", f"{stem}.crt"]
    command += [word for extension in extensions for word in ("-addext", extension)]
    if signed_by:
        command += ["-CA", f"{signed_by}.crt", "-CAkey", f"{signed_by}.key"]
    subprocess.run(command, check=True, capture_output=True)


class Site:
    def __init__(self, root, name, host, tls=True):
        self.name, self.host, self.port = name, host, free_port(host)
        self.url = f"{'https' if tls else 'http'}://{host}:{self.port}"
        self.tls = tls
        self.protected_url = f"{self.url}/protected/"
        self.ca = str(root / "ca.crt")
        self.home = root / name
        self.var, self.metadata = self.home / "var", self.home / "sp.xml"
        self.key, self.certificate = self.home / "saml.key", self.home / "saml.crt"
        self.options = None
        self.secret = secrets.token_hex()
        self.processes, self.written = [], {}
        self.home.mkdir()
        keypair(self.home / "saml")
        self.key.chmod(0o644)
        keypair(
            self.home / "tls",
            f"subjectAltName=IP:{host}",
            "authorityKeyIdentifier=keyid",
            signed_by=root / "ca",
        )

    def whoami(self, browser):
        return Page(browser.copy().http.get(f"{self.url}/whoami/", allow_redirects=False))

    def is_signed_in(self, browser):
        status = self.whoami(browser).status
        assert status in (200, 401, 302)
        return status == 200

    def write(self, name, text):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        self.written[name] = text
        return path

    def without_paths(self, text):
        return text.replace(f"{self.home}/", "").replace(f"{self.home.parent}/", "")

    def pages(self, whoami, protect=""):
        """The application. `whoami` is PHP that sets $user and $details."""
        self.write("www/index.php", f"<!doctype html><title>{self.name}</title><p>Public page")
        self.write("www/whoami/index.php", f"<?php\n{whoami}{_ANSWER}")
        self.write("www/protected/index.php", f"<?php\n{protect}\nrequire '../whoami/index.php';")

    def pages_from_environment(self, user, prefix):
        self.pages(
            f"$user = $_SERVER['{user}'] ?? null;\n$details = array_filter($_SERVER, "
            f"fn($k) => str_starts_with($k, '{prefix}'), ARRAY_FILTER_USE_KEY);"
        )

    def save_metadata(self, path):
        page = Browser(self.ca).open(self.url + path)
        assert "html" not in page.headers["Content-Type"], page.text
        self.metadata.write_text(page.html)
        self.id = etree.parse(self.metadata).getroot().get("entityID")

    def spawn(self, command, address, cwd=None, **environment):
        output = self.var / f"{os.path.basename(command[0])}.out"
        with output.open("w") as log:
            # In a new session, because Apache signals its whole process group when it stops.
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=cwd or self.var,
                env={"PATH": f"{os.defpath}:/usr/sbin", **environment},
                start_new_session=True,
            )
        self.processes.append(process)
        wait_until(lambda: process.poll() is not None or accepts(address), 60)
        assert process.poll() is None, output.read_text()

    def apache(self, directives, modules=None, is_tuned=False, **environment):
        """Tuned, it is as fast as it can be made, and notices no change to a file."""
        stock = ["mpm_prefork", "authn_core", "authz_core", "authz_user"]
        stock += ["alias", "dir", "env", "mime", "ssl"]
        loads = {f"{name}_module": f"{MODULES}/mod_{name}.so" for name in stock} | (modules or {})
        loads["php_module"] = max(glob.glob(f"{MODULES}/libphp*.so"))
        lines = [f"LoadModule {module} {path}" for module, path in loads.items()]
        if os.geteuid() == 0:  # Apache never serves as root.
            user = pwd.getpwnam("www-data")
            lines += [f"User #{user.pw_uid}", f"Group #{user.pw_gid}"]
        self.write(
            "php.ini",
            f"display_errors=0\nlog_errors=1\nerror_reporting=E_ALL & ~E_DEPRECATED\n"
            f"output_buffering=4096\nsession.save_path={self.var}\nsession.gc_probability=0\n"
            "opcache.revalidate_freq=0\n" + _TUNED_PHP * is_tuned,
        )
        if is_tuned:
            lines += ["StartServers 2", "MinSpareServers 2", "MaxKeepAliveRequests 0"]
        else:
            lines += ["StartServers 4", "MinSpareServers 4", "KeepAlive Off"]
            lines += [f'CustomLog {self.var}/access.log "%m %U %>s"']
        lines.append(f"""\
Listen {self.host}:{self.port}
ServerName {self.url}
UseCanonicalName On
SSLEngine {"on" if self.tls else "off"}
SSLCertificateFile {self.home}/tls.crt
SSLCertificateKeyFile {self.home}/tls.key
DefaultRuntimeDir {self.var}
PidFile {self.var}/httpd.pid
ErrorLog {self.var}/error.log
TypesConfig /dev/null
DocumentRoot {self.home}/www
DirectoryIndex index.php
PHPIniDir {self.home}
AddHandler application/x-httpd-php .php
AddType text/javascript .js
{directives}""")
        config = self.write("httpd.conf", "\n".join(lines))
        self.spawn(["apache2", "-f", config, "-DFOREGROUND"], (self.host, self.port), **environment)

    def requests_served(self):
        return (self.var / "access.log").read_text().splitlines()

    def stop(self):
        while self.processes:
            with contextlib.suppress(ProcessLookupError):
                end_process_group(self.processes.pop())
        self.options, self.written = None, {}
        shutil.rmtree(self.var, ignore_errors=True)
        self.var.mkdir()
        self.var.chmod(0o777)
