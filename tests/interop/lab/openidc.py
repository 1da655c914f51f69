"""mod_auth_openidc"""

import secrets
from urllib.parse import quote

from tests.interop.lab.site import MODULES


def start(site, _, issuer):
    site.id = "openidc"
    site.callback = f"{site.url}/protected/callback"
    site.logout_url = f"{site.callback}?logout={quote(site.url + '/', safe='')}"
    site.logout_uris = {
        "back": f"{site.callback}?logout=backchannel",
        "front": f"{site.callback}?logout=get",
    }
    site.pages_from_environment("OIDC_CLAIM_sub", "OIDC_CLAIM_")
    directives = f"""\
OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
OIDCClientID {site.id}
OIDCRedirectURI {site.callback}
OIDCScope "openid profile email"
OIDCPKCEMethod S256
OIDCClientSecret {site.secret}
OIDCCryptoPassphrase {secrets.token_hex()}
OIDCPassClaimsAs environment
<Location /whoami>
  AuthType openid-connect
  OIDCUnAuthAction pass
  Require valid-user
</Location>
<Location /protected>
  AuthType openid-connect
  OIDCUnAuthAction auth true
  Require valid-user
</Location>"""
    site.apache(directives, {"auth_openidc_module": f"{MODULES}/mod_auth_openidc.so"})
