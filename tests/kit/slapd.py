"""A real OpenLDAP server."""

import ipaddress
import os
import subprocess

import ldap3
import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import PASSWORD
from tests.kit.deployment import end_process_group
from tests.kit.servers import accepts, free_port, wait_until

SLAPD = "/usr/sbin/slapd"
BASE = "dc=example,dc=edu"
MANAGER, READER = f"cn=manager,{BASE}", f"cn=reader,{BASE}"

_HIDING = "\n".join(
    f"access to filter=(description={name}) attrs={name} by * none"
    for name in (
        *("userAccountControl", "pwdChangedTime", "shadowExpire"),
        *("memberOf", "member", "entryUUID"),
    )
)
_CONFIG = f"""\
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
attributetype ( 1.2.840.113556.1.4.8 NAME 'userAccountControl' EQUALITY integerMatch
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
TLSCertificateFile {{folder}}/tls.crt
TLSCertificateKeyFile {{folder}}/tls.key
# As Active Directory does, it takes a name with no password for an anonymous visitor.
allow bind_anon_dn
security simple_bind=1
database mdb
suffix {BASE}
rootdn {MANAGER}
rootpw secret
directory {{folder}}
dbnosync
overlay memberof
overlay ppolicy
ppolicy_default cn=policy,{BASE}
# An entry's description names an attribute of it that the reader may not see.
{_HIDING}
access to attrs=userPassword by anonymous auth
access to dn.base={BASE} by * read
access to * by dn={READER} read by anonymous auth
"""


class Slapd:
    def __init__(self, folder):
        if not os.path.exists(SLAPD):
            pytest.skip("slapd must be installed.")
        self.folder, self.ports = folder, (free_port(), free_port())
        self.url, self.tls_url = (
            f"{s}://127.0.0.1:{p}" for s, p in zip(("ldap", "ldaps"), self.ports, strict=True)
        )
        folder.mkdir()
        tls = wire.Key(wire.key("tls").private, ipaddress.ip_address("127.0.0.1"))
        (folder / "tls.crt").write_bytes(tls.certificate_pem)
        (folder / "tls.key").write_bytes(tls.pem)
        (folder / "slapd.conf").write_text(_CONFIG.format(folder=folder))
        self.start()
        self.manager.add(BASE, ["dcObject", "organization"], {"o": "Example"})
        for name in ("reader", "blind"):
            self.manager.add(f"cn={name},{BASE}", "person", {"sn": name, "userPassword": "secret"})

    def start(self):
        command = [
            SLAPD,
            "-d0",
            "-f",
            self.folder / "slapd.conf",
            "-h",
            f"{self.url} {self.tls_url}",
        ]
        self.process = subprocess.Popen(command, start_new_session=True)
        wait_until(lambda: all(accepts(("127.0.0.1", port)) for port in self.ports))
        self.manager = ldap3.Connection(
            self.tls_url, MANAGER, "secret", auto_bind=True, raise_exceptions=True
        )

    def stop(self):
        end_process_group(self.process)

    def settings(self, **changes):
        own = {"urls": self.url, "base_dn": BASE, "bind_dn": READER, "bind_password": "secret"}
        own["ca_file"] = self.folder / "tls.crt"
        return {f"ldap_{name}": value for name, value in (own | changes).items()}

    def add_person(self, name, *groups):
        facts = {"cn": name, "sn": name.title(), "mail": f"{name}@example.edu"}
        kinds = ["inetOrgPerson", "extensibleObject"]
        self.manager.add(dn(name), kinds, facts | {"userPassword": PASSWORD})
        for group in groups:
            self.manager.add(f"cn={group},{BASE}", "groupOfNames", {"member": dn(name)})

    def change(self, entry, **attributes):
        changes = {name: [(ldap3.MODIFY_REPLACE, value)] for name, value in attributes.items()}
        self.manager.modify(entry, changes)

    def rename(self, old, new):
        self.manager.modify_dn(dn(old), f"uid={new}")

    def set_policy(self, **rules):
        rules |= {"pwdAttribute": "userPassword"}
        self.manager.add(f"cn=policy,{BASE}", ["device", "pwdPolicy"], rules)


def dn(name):
    return f"uid={name},{BASE}"
