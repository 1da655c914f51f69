"""A small WS-Federation relying party. It is a sample: a real one also checks times and replay."""

from collections.abc import Mapping

from flask import abort, redirect, request
from flask.typing import ResponseReturnValue

from idp import urls
from idp.core import Core
from idp.demo.sample_app import SampleApp
from idp.errors import Refusal
from idp.tokens import new_token
from idp.wsfed import parties
from idp.xmlsecurity import signatures
from idp.xmlsecurity.parsing import parse, text_of

COOKIE = "wsfed_sample"


class WsFedSample(SampleApp):
    def connect(self, core: Core) -> None:
        self._server = core.url(parties.PATH)
        self._trust = signatures.Trust([core.home.key_pair("signing").certificate_base64])
        self._sessions: dict[str, dict[str, list[str]]] = {}
        self.flask.get("/private")(self._private)
        self.flask.post("/wsfed")(self._consume)
        self.flask.get("/wsfed")(self._clean_up)
        details = parties.Details((f"{self.url}/wsfed", f"{self.url}/"))
        core.apps.register([parties.registration(self.url, details, self.name)])

    def signed_in(self) -> tuple[Mapping[str, object], str] | None:
        claims = self._sessions.get(request.cookies.get(COOKIE, ""))
        return (claims, self._ask("wsignout1.0", wreply=f"{self.url}/")) if claims else None

    def _ask(self, action: str, **more: str) -> str:
        return urls.with_query(self._server, {"wa": action, "wtrealm": self.url, **more})

    def _private(self) -> ResponseReturnValue:
        return self.front_page() if self.signed_in() else redirect(self._ask("wsignin1.0"))

    def _consume(self) -> ResponseReturnValue:
        try:
            (assertion,) = parse(request.form["wresult"].encode()).iter("{*}Assertion")
            signatures.verify(assertion, self._trust, "AssertionID")
        except (Refusal, ValueError):
            abort(403)
        if assertion.findtext("{*}Conditions//{*}Audience") != self.url:
            abort(403)
        self._sessions[cookie := new_token()] = {
            each.get("AttributeName", ""): [text_of(value) for value in each]
            for each in assertion.iterfind("{*}AttributeStatement/{*}Attribute")
        }
        response = redirect("/private", 303)
        response.set_cookie(COOKIE, cookie, httponly=True, samesite="Lax")
        return response

    def _clean_up(self) -> ResponseReturnValue:
        self._sessions.pop(request.cookies.get(COOKIE, ""), None)
        way_back = request.args.get("wreply", "")
        return redirect(way_back if urls.is_within(way_back, urls.origin(self._server)) else "/")
