"""mod_auth_cas, or phpCAS."""

from urllib.parse import quote

from tests.interop.lab.site import MODULES

PHP_CAS = "/usr/share/php/CAS.php"


def start(site, _, server, client="mod_auth_cas", saml=False):
    site.id = "cas"
    site.logout_url = f"{server}/logout?service={quote(site.url + '/', safe='')}"
    (_mod_auth_cas if client == "mod_auth_cas" else _php_cas)(site, server, saml)


def _mod_auth_cas(site, server, saml):
    site.pages_from_environment("REMOTE_USER", "HTTP_CAS")
    directives = f"""\
CASCookiePath {site.var}/
CASCertificatePath {site.ca}
CASLoginURL {server}/login
CASValidateURL {server}/{"samlValidate" if saml else "p3/serviceValidate"}
CASValidateSAML {"On" if saml else "Off"}
CASRootProxiedAs {site.url}
CASSSOEnabled On
<LocationMatch ^/(protected|whoami)>
  AuthType CAS
  CASScope /
  CASAuthNHeader CAS-User
  Require valid-user
</LocationMatch>"""
    site.apache(directives, {"auth_cas_module": f"{MODULES}/mod_auth_cas.so"})


def _php_cas(site, server, saml):
    # It builds only https addresses by itself.
    version = "SAML_VERSION_1_1" if saml else "CAS_VERSION_3_0"
    load = f"""require_once '{PHP_CAS}';
if (!phpCAS::isInitialized()) {{
    phpCAS::client({version}, 'unused', 443, '', '{site.url}');
    phpCAS::setNoCasServerValidation();
    phpCAS::setServerLoginURL('{server}/login?service=' . urlencode('{site.protected_url}'));
    phpCAS::setServerServiceValidateURL('{server}/p3/serviceValidate');
    phpCAS::setServerSamlValidateURL('{server}/samlValidate');
}}
"""
    site.pages(
        f"{load}$user = phpCAS::isSessionAuthenticated() && phpCAS::isAuthenticated()"
        " ? phpCAS::getUser() : null;\n$details = $user ? phpCAS::getAttributes() : [];",
        f"{load}phpCAS::handleLogoutRequests(false);\nphpCAS::forceAuthentication();",
    )
    site.apache("")
