"""djangosaml2, with the settings of the example in its manual."""

import saml2
import saml2.xmldsig
from django.urls import include, path
from django_site import INSTALLED_APPS, MIDDLEWARE, serve

INSTALLED_APPS += ["djangosaml2"]
MIDDLEWARE += ["djangosaml2.middleware.SamlSessionMiddleware"]
AUTHENTICATION_BACKENDS = ["djangosaml2.backends.Saml2Backend"]
SESSION_COOKIE_SECURE = True
LOGIN_URL = "/saml2/login/"
LOGOUT_REDIRECT_URL = "/"
SAML_ATTRIBUTE_MAPPING = {"uid": ("username",)}
SAML_CONFIG = {
    "entityid": "https://app.example.edu/saml2/metadata/",
    "metadata": {"local": ["idp.xml"]},
    "key_file": "saml.key",
    "cert_file": "saml.crt",
    "service": {
        "sp": {
            "endpoints": {
                "assertion_consumer_service": [
                    ("https://app.example.edu/saml2/acs/", saml2.BINDING_HTTP_POST),
                ],
                "single_logout_service": [
                    ("https://app.example.edu/saml2/ls/", saml2.BINDING_HTTP_REDIRECT),
                    ("https://app.example.edu/saml2/ls/post/", saml2.BINDING_HTTP_POST),
                ],
            },
            "signing_algorithm": saml2.xmldsig.SIG_RSA_SHA256,
            "digest_algorithm": saml2.xmldsig.DIGEST_SHA256,
            "logout_requests_signed": True,
        },
    },
}

serve(globals(), lambda: [path("saml2/", include("djangosaml2.urls"))])
