"""A real Active Directory domain controller: Samba, serving LDAP and nothing else."""

import ipaddress
import itertools
import os
import re
import shutil
import socket
import subprocess

import ldap3
import pytest
from ldap3.utils.dn import escape_rdn

from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD
from tests.kit.deployment import end_process_group
from tests.kit.servers import accepts, wait_until

SAMBA = "/usr/sbin/samba"
REALM, DOMAIN, BASE = "ad.example.test", "EXAMPLE", "DC=ad,DC=example,DC=test"
USERS = f"CN=Users,{BASE}"
_ADMINISTRATOR, _SECRET = f"Administrator@{REALM}", "An administrator's 1 secret"
_NORMAL_ACCOUNT, _DISABLED = 512, 2
_PATH = {"PATH": f"{os.environ['PATH']}:/usr/sbin"}


class Samba:
    """Its ports are fixed, so each has a loopback address of its own. It runs as root."""

    def __init__(self, folder):
        if not os.path.exists(SAMBA) or not shutil.which("samba-tool"):
            pytest.skip("Samba must be installed.")
        if os.geteuid():
            pytest.skip("Samba's domain controller needs root.")
        self._folder, self._numbers = folder, itertools.count(1)
        self._claim, self.host = _free_address()
        self.url = f"ldaps://{self.host}"
        self._provision()
        command = [SAMBA, "-s", self._config, "-F", "--no-process-group", "-M", "single"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        try:
            wait_until(lambda: accepts((self.host, 636)), 120)
            self.admin = ldap3.Connection(
                self.url, _ADMINISTRATOR, _SECRET, auto_bind=True, raise_exceptions=True
            )
            self.change(BASE, pwdProperties=0, minPwdAge=0, pwdHistoryLength=0)
            self._reader = self.add_user("reader")
        except BaseException:
            self.stop()
            raise

    def stop(self):
        end_process_group(self._process)
        self._process.stdin.close()
        self._claim.close()

    def settings(self, **changes):
        own = {"kind": "active-directory", "urls": self.url, "base_dn": BASE}
        own |= {"bind_dn": self._reader.dn, "bind_password": PASSWORD, "timeout_seconds": 30}
        own["ca_file"] = self._folder / "tls.crt"
        return {f"ldap_{name}": value for name, value in (own | changes).items()}

    def add_user(self, stem="ann", cn="", **attributes):
        """Tests share the domain, so each name gets a number."""
        name = f"{stem}{next(self._numbers)}"
        user = Account(self, name, f"CN={escape_rdn(cn + name)},{USERS}")
        own = {"sAMAccountName": name, "userAccountControl": _NORMAL_ACCOUNT}
        own |= {"unicodePwd": _quoted(PASSWORD), "mail": f"{name}@example.edu"}
        self.admin.add(user.dn, "user", own | attributes)
        return user

    def add_group(self, stem, *members):
        number = next(self._numbers)
        group = Account(self, f"{stem}{number}", f"CN={escape_rdn(stem)}{number},{USERS}")
        own = {"sAMAccountName": f"group{number}", "member": [each.dn for each in members]}
        self.admin.add(group.dn, "group", own)
        return group

    def change(self, dn, **attributes):
        changes = {name: [(ldap3.MODIFY_REPLACE, value)] for name, value in attributes.items()}
        self.admin.modify(dn, changes)

    def backdate_password(self, user, filetime):
        """In the database's own file, since over LDAP it can be set only to now or to never."""
        change = self._folder / "change.ldif"
        change.write_text(
            f"dn: {user.dn}\nchangetype: modify\nreplace: pwdLastSet\npwdLastSet: {filetime}\n"
        )
        _run("ldbmodify", "-H", self._folder / f"dc/private/sam.ldb.d/{BASE.upper()}.ldb", change)

    def tool(self, *arguments):
        where = ["-s", self._config, "-H", self._folder / "dc/private/sam.ldb"]
        _run("samba-tool", *arguments, *where)

    def _provision(self):
        folder = self._folder
        (folder / "empty.conf").touch()
        _run(
            *["samba-tool", "domain", "provision", "-s", folder / "empty.conf"],
            *[f"--targetdir={folder}/dc", "--server-role=dc", "--dns-backend=NONE"],
            *[f"--realm={REALM}", f"--domain={DOMAIN}", f"--adminpass={_SECRET}"],
            *["--host-name=dc1", "--host-ip=127.0.0.1"],
            "--option=vfs objects=dfs_samba4 acl_xattr xattr_tdb",
        )
        tls = wire.Key(wire.key("tls").private, ipaddress.ip_address(self.host))
        (folder / "tls.crt").write_bytes(tls.certificate_pem)
        (folder / "tls.key").write_bytes(tls.pem)
        (folder / "tls.key").chmod(0o600)
        options = {
            "server services": "ldap",
            "interfaces": f"{self.host}/8",
            "bind interfaces only": "yes",
            "tls keyfile": folder / "tls.key",
            "tls certfile": folder / "tls.crt",
            "tls cafile": "",
            "old password allowed period": 0,
            "log file": folder / "log",
            "pid directory": folder,
            "ncalrpc dir": folder / "ncalrpc",
            "winbindd socket directory": folder / "winbindd",
        }
        self._config = folder / "dc/etc/smb.conf"
        written = re.sub(r".*(server services|dns forwarder).*\n", "", self._config.read_text())
        own = "".join(f"{name} = {value}\n" for name, value in options.items())
        self._config.write_text(f"{written}\n[global]\n{own}")


class Account:
    def __init__(self, samba, name, dn):
        self._samba, self.name, self.dn = samba, name, dn

    def change(self, **attributes):
        self._samba.change(self.dn, **attributes)

    def disable(self):
        self.change(userAccountControl=_NORMAL_ACCOUNT | _DISABLED)

    def set_password(self, password):
        self.change(unicodePwd=[_quoted(password)])

    def read(self, attribute):
        self._samba.admin.search(self.dn, "(objectClass=*)", ldap3.BASE, attributes=[attribute])
        return self._samba.admin.response[0]["attributes"][attribute]

    def can_bind(self, password=PASSWORD):
        connection = ldap3.Connection(self._samba.url, self.dn, password)
        try:
            return connection.bind()
        finally:
            connection.unbind()

    def hide(self, schema_guid):
        """Deny every account the right to read this attribute, as a hardened domain may."""
        deny = f"(OD;;RP;{schema_guid};;AU)"
        self._samba.tool("dsacl", "set", "--objectdn", self.dn, "--sddl", deny)


def _free_address():
    """A socket on a port that Samba does not use keeps other runs from taking the same one."""
    for number in range(1, 255):
        try:
            return socket.create_server((f"127.0.8.{number}", 19389)), f"127.0.8.{number}"
        except OSError:
            continue
    raise AssertionError("There is no free address.")


def _quoted(password):
    return f'"{password}"'.encode("utf-16-le")


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | _PATH)
    assert done.returncode == 0, done.stderr
