"""A small real OpenID Connect client. It verifies tokens by other means than the product's."""

import base64
import hashlib
import json
import secrets
import traceback
from dataclasses import dataclass, field
from urllib.parse import urlencode

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from werkzeug import Request, Response
from werkzeug.utils import redirect

from tests.kit.browser import Browser
from tests.kit.servers import Server

VERIFIER = "v" * 43


def encode(data):
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def decode(text):
    return base64.urlsafe_b64decode(text + "==")


def signed_jwt(claims, key, **header):
    signed = f"{encode({'alg': 'RS256', **header})}.{encode(claims)}"
    return (
        f"{signed}.{encode(key.private.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
    )


def jwks_of(key):
    modulus = key.private.public_key().public_numbers().n
    return {"keys": [{"kty": "RSA", "n": encode(modulus.to_bytes(256)), "e": "AQAB"}]}


def present(values):
    return {name: value for name, value in values.items() if value is not None}


@dataclass(eq=False)
class OidcApp:
    id: str
    host: str
    issuer: str
    secret: str | None = "the secret"
    needs_cookie: bool = False  # on the front channel
    back_status: int = 200
    front_status: int = 200
    headers: dict = field(default_factory=dict)

    def __post_init__(self):
        self.server = Server(self.host)
        self.url = self.server.url
        self.protected_url, self.callback = f"{self.url}/protected", f"{self.url}/callback"
        self.sessions, self.problems = {}, []
        self.answers, self.sign_ins, self.logout_tokens, self.front_calls = [], [], [], []
        self.http = Browser().http
        self.provider = self.http.get(f"{self.issuer}/.well-known/openid-configuration").json()
        self.server.start(Request.application(self._serve))

    def close(self):
        self.server.stop()

    def is_signed_in(self, browser):
        return browser.copy().open(f"{self.url}/whoami").status == 200

    def authorize_url(self, **changes):
        query = {
            "response_type": "code",
            "client_id": self.id,
            "redirect_uri": self.callback,
            "scope": "openid profile email",
            "state": "a state&",
            "nonce": "a nonce",
            "code_challenge": encode(hashlib.sha256(VERIFIER.encode()).digest()),
            "code_challenge_method": "S256",
        }
        return f"{self.provider['authorization_endpoint']}?{urlencode(present(query | changes))}"

    def authorize(self, browser, **changes):
        """What comes to the callback. Any code in it is left for the test to redeem."""
        if browser.open(self.authorize_url(**{"state": "hold"} | changes)).asks_for_password:
            browser.sign_in()
        return self.answers[-1]

    def call(self, endpoint, auth="own", **form):
        if auth == "own":
            auth = (self.id, self.secret) if self.secret else None
            form = form if auth else {"client_id": self.id} | form
        return self.http.post(self.provider[f"{endpoint}_endpoint"], present(form), auth=auth)

    def redeem(self, code, **changes):
        form = {"code": code, "redirect_uri": self.callback, "code_verifier": VERIFIER}
        return self.call("token", grant_type="authorization_code", **form | changes)

    def tokens(self, browser, **changes):
        return self.redeem(self.authorize(browser, **changes)["code"]).json()

    def refresh(self, tokens, **more):
        return self.call(
            "token", grant_type="refresh_token", refresh_token=tokens["refresh_token"], **more
        )

    def userinfo(self, tokens):
        headers = {"Authorization": f"Bearer {tokens['access_token']}"}
        return self.http.get(self.provider["userinfo_endpoint"], headers=headers)

    def logout_parameters(self, **changes):
        defaults = {"post_logout_redirect_uri": f"{self.url}/bye", "state": "s &1"}
        return present({"id_token_hint": self.sign_ins[-1]["id_token"], **defaults} | changes)

    def logout_url(self, **changes):
        query = urlencode(self.logout_parameters(**changes))
        return f"{self.provider['end_session_endpoint']}?{query}"

    def verified(self, token):
        """The header and the claims."""
        signed, _, signature = token.rpartition(".")
        header, claims = (json.loads(decode(part)) for part in signed.split("."))
        keys = self.http.get(self.provider["jwks_uri"]).json()["keys"]
        (jwk,) = [key for key in keys if key["kid"] == header["kid"]]
        assert "d" not in jwk
        key = rsa.RSAPublicNumbers(*(int.from_bytes(decode(jwk[n])) for n in "en")).public_key()
        key.verify(decode(signature), signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        assert (header["alg"], claims["iss"], claims["aud"]) == ("RS256", self.issuer, self.id)
        return header, claims

    def _serve(self, request):
        routes = {"/callback": self._callback, "/back": self._back, "/front": self._front}
        try:
            response = routes.get(request.path, self._page)(request)
        except Exception:
            self.problems.append(traceback.format_exc())
            response = Response(self.problems[-1], 500)
        response.headers.extend(self.headers)
        return response

    def _page(self, request):
        signed_in = request.cookies.get("rp") in self.sessions
        if request.path == "/protected" and not signed_in:
            return redirect(self.authorize_url())
        code = 401 if request.path == "/whoami" and not signed_in else 200
        return Response(f"<p>{self.id}", code, mimetype="text/html")

    def _callback(self, request):
        self.answers.append(answer := request.values.to_dict())
        assert answer["iss"] == self.issuer
        if "error" in answer or answer.get("state") != "a state&":
            return Response("held")
        self.sign_ins.append(tokens := self.redeem(answer["code"]).json())
        tokens["claims"] = self.verified(tokens["id_token"])[1]
        assert tokens["claims"]["nonce"] == "a nonce"
        self.sessions[cookie := secrets.token_hex()] = tokens["claims"]
        response = redirect("/protected")
        response.set_cookie("rp", cookie, samesite="Lax")
        return response

    def _back(self, request):
        header, claims = self.verified(request.form["logout_token"])
        self.logout_tokens.append((header, claims))
        if self.back_status in (200, 204):
            self._end("sid" if "sid" in claims else "sub", claims)
        return Response(status=self.back_status)

    def _front(self, request):
        self.front_calls.append(request.args.to_dict())
        if self.front_status >= 400:
            return Response("<p>Error", self.front_status, mimetype="text/html")
        self.sessions.pop(request.cookies.get("rp"), None)
        if not self.needs_cookie and "sid" in request.args:
            self._end("sid", request.args)
        return Response("<p>Signed out", self.front_status, mimetype="text/html")

    def _end(self, by, given):
        for cookie, claims in list(self.sessions.items()):
            if claims[by] == given[by]:
                self.sessions.pop(cookie, None)
