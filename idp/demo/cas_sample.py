"""A small CAS client."""

import json
from collections.abc import Mapping

from flask import abort, redirect, request
from flask.typing import ResponseReturnValue

from idp.common import urls
from idp.common.errors import Refusal
from idp.core import Core
from idp.crypto.tokens import new_token
from idp.crypto.xmlsecurity.parsing import parse
from idp.demo.sample_app import SampleApp
from idp.protocols.cas import services

COOKIE = "cas_sample"


class CasSample(SampleApp):
    def connect(self, core: Core) -> None:
        self._server, self._http = core.url("/idp/cas"), core.http
        # Cookie -> the ticket, and the user's attributes.
        self._sessions: dict[str, tuple[str, dict[str, object]]] = {}
        self.flask.get("/private")(self._private)
        self.flask.post("/private")(self._logged_out)
        core.apps.register([services.registration(self.name, services.Details((self.url,)))])

    def signed_in(self) -> tuple[Mapping[str, object], str] | None:
        session = self._sessions.get(request.cookies.get(COOKIE, ""))
        logout_url = urls.with_query(f"{self._server}/logout", {"service": f"{self.url}/"})
        return (session[1], logout_url) if session else None

    def _private(self) -> ResponseReturnValue:
        query = {"service": f"{self.url}/private"}
        if self.signed_in():
            return self.front_page()
        if not (ticket := request.args.get("ticket")):
            return redirect(urls.with_query(f"{self._server}/login", query))
        query |= {"ticket": ticket, "format": "JSON"}
        answer = self._http.request(urls.with_query(f"{self._server}/p3/serviceValidate", query))
        if not (user := json.loads(answer.body)["serviceResponse"].get("authenticationSuccess")):
            abort(403)
        shown = {name: user["attributes"][name] for name in ("uid", "mail")}
        self._sessions[cookie := new_token()] = ticket, shown
        response = redirect("/private")
        response.set_cookie(COOKIE, cookie, httponly=True, samesite="Lax")
        return response

    def _logged_out(self) -> ResponseReturnValue:
        try:
            named = parse(request.form["logoutRequest"].encode()).findtext("{*}SessionIndex")
        except Refusal:
            abort(400)
        for cookie, (ticket, _) in list(self._sessions.items()):
            if ticket == named:
                self._sessions.pop(cookie, None)
        return ""
