"""python3-saml, used as in its README: the app calls the toolkit from a view for each endpoint."""

from pathlib import Path

from django.http import HttpResponse, HttpResponseRedirect
from django.urls import path
from django.views.decorators.csrf import csrf_exempt
from django_site import INSTALLED_APPS, MIDDLEWARE, serve  # noqa: F401
from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser

LOGIN_URL = "/login"

settings = OneLogin_Saml2_IdPMetadataParser.merge_settings(
    OneLogin_Saml2_IdPMetadataParser.parse(Path("idp.xml").read_text()),
    {
        "sp": {
            "entityId": "https://app.example.edu/metadata",
            "assertionConsumerService": {"url": "https://app.example.edu/acs"},
            "singleLogoutService": {"url": "https://app.example.edu/sls"},
        },
    },
)


def toolkit(request):
    facts = {"https": "on", "http_host": request.get_host(), "script_name": request.path}
    facts |= {"get_data": request.GET.dict(), "post_data": request.POST.dict()}
    return OneLogin_Saml2_Auth(facts, settings)


def refusal(saml):
    return HttpResponse(f"{saml.get_errors()} {saml.get_last_error_reason()}", status=400)


def metadata(request):
    return HttpResponse(toolkit(request).get_settings().get_sp_metadata(), "text/xml")


def login(request):
    return HttpResponseRedirect(toolkit(request).login())


@csrf_exempt
def acs(request):
    from django.contrib import auth

    saml = toolkit(request)
    saml.process_response()
    if saml.get_errors():
        return refusal(saml)
    (name,) = saml.get_friendlyname_attribute("uid")
    auth.login(request, auth.get_user_model().objects.get_or_create(username=name)[0])
    request.session["saml"] = {
        "name_id": saml.get_nameid(),
        "name_id_format": saml.get_nameid_format(),
        "nq": saml.get_nameid_nq(),
        "spnq": saml.get_nameid_spnq(),
        "session_index": saml.get_session_index(),
    }
    return HttpResponseRedirect("/protected/")


def logout(request):
    return HttpResponseRedirect(toolkit(request).logout(**request.session["saml"]))


def sls(request):
    saml = toolkit(request)
    url = saml.process_slo(delete_session_cb=request.session.flush)
    return refusal(saml) if saml.get_errors() else HttpResponseRedirect(url or "/")


serve(globals(), lambda: [path(v.__name__, v) for v in (metadata, login, acs, logout, sls)])
