"""django-cas-ng, as in its README. It speaks protocol 2 unless it is told otherwise."""

import sys

from django.urls import path
from django_site import INSTALLED_APPS, MIDDLEWARE, serve

INSTALLED_APPS += ["django_cas_ng"]
MIDDLEWARE += ["django_cas_ng.middleware.CASMiddleware"]
AUTHENTICATION_BACKENDS = ["django_cas_ng.backends.CASBackend"]
CAS_SERVER_URL = "https://login.example.edu/idp/cas/"

if "protocol-3" in sys.argv:
    CAS_VERSION = "3"


def routes():
    from django_cas_ng.views import LoginView, LogoutView

    return [
        path("accounts/login/", LoginView.as_view(), name="cas_ng_login"),
        path("accounts/logout/", LogoutView.as_view(), name="cas_ng_logout"),
    ]


serve(globals(), routes)
