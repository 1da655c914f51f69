"""mod_auth_mellon, which takes logout by Redirect and by SOAP at one URL."""

from tests.interop.peers.peer import Peer, identify_from_environment
from tests.interop.peers.site import MODULES

MODULE = f"{MODULES}/mod_auth_mellon.so"

_DIRECTIVES = """\
MellonLockFile {site.var}/mellon.lock
<Location />
  MellonEnable info
  MellonEndpointPath /mellon
  MellonSPPrivateKeyFile {site.key}
  MellonSPCertFile {site.certificate}
  MellonIdPMetadataFile {idp_file}
  MellonSecureCookie On
</Location>
<Location /protected>
  AuthType Mellon
  MellonEnable auth
  Require valid-user
</Location>
"""


class Mellon(Peer):
    metadata_path = "/mellon/metadata"
    logout_path = "/mellon/logout?ReturnTo=%2F"

    def launch(self, idp_file, idp_entity_id):
        self.write_application(identify_from_environment("MELLON_NAME_ID", "MELLON_"))
        directives = _DIRECTIVES.format(site=self.site, idp_file=idp_file)
        self.site.start_apache(directives, {"auth_mellon_module": MODULE})
