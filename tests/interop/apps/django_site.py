"""What the Python apps have in common: a bare Django project, and the pages that tests open."""

import os
import secrets
import ssl

import django
from django.conf import settings
from django.core.management import call_command
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

INSTALLED_APPS = [f"django.contrib.{app}" for app in ("auth", "contenttypes", "sessions")]
MIDDLEWARE = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]
urlpatterns = []


def serve(app_globals, routes):
    """`routes` is called once Django is set up, since views cannot be imported before that."""
    host, port = os.environ["HOST"], int(os.environ["PORT"])
    settings.configure(
        SECRET_KEY=secrets.token_hex(),
        ALLOWED_HOSTS=[host],
        ROOT_URLCONF=__name__,
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "var/site.db"}},
        TEMPLATES=[
            {"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}
        ],
        LOGGING={
            "version": 1,
            "handlers": {"console": {"class": "logging.StreamHandler"}},
            "root": {"handlers": ["console"]},
        },
        **{name: value for name, value in app_globals.items() if name.isupper()},
    )
    django.setup()
    call_command("migrate", verbosity=0)
    urlpatterns.extend([*_pages(), *routes()])

    server = ThreadedWSGIServer((host, port), WSGIRequestHandler)
    server.base_environ["HTTPS"] = "on"
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("tls.crt", "tls.key")
    server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    server.set_app(get_wsgi_application())
    server.serve_forever()


def _pages():
    from django.contrib.auth.decorators import login_required

    def whoami(request):
        return HttpResponse(request.user.username, status=200 if request.user.username else 401)

    return [
        path("", lambda request: HttpResponse("Public page")),
        path("whoami/", whoami),
        path("protected/", login_required(whoami)),
    ]
