"""mod_auth_mellon"""

from urllib.parse import quote

from tests.interop.lab.site import MODULES


def start(site, idp_metadata):
    site.pages_from_environment("MELLON_NAME_ID", "MELLON_")
    directives = f"""\
MellonLockFile {site.var}/mellon.lock
<Location />
  MellonEnable info
  MellonEndpointPath /mellon
  MellonSPPrivateKeyFile {site.key}
  MellonSPCertFile {site.certificate}
  MellonIdPMetadataFile {idp_metadata}
  MellonSecureCookie On
</Location>
<Location /protected>
  AuthType Mellon
  MellonEnable auth
  Require valid-user
</Location>"""
    site.apache(directives, {"auth_mellon_module": f"{MODULES}/mod_auth_mellon.so"})
    site.save_metadata("/mellon/metadata")
    site.logout_url = f"{site.url}/mellon/logout?ReturnTo={quote(site.url + '/', safe='')}"
