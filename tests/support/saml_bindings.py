"""How a SAML message travels: in a query, in a form, by artifact or in a SOAP envelope."""

import base64
import hashlib
import os
import re
import zlib
from dataclasses import dataclass
from html import escape
from urllib.parse import quote_plus, unquote, unquote_plus, urlsplit

from werkzeug import Response
from werkzeug.utils import redirect

from tests.support.saml_signatures import sign_bytes, signature_method, verify_bytes
from tests.support.saml_xml import find_all, parse, tag, to_base64
from tests.support.transport import exchange

ARTIFACT_ENDPOINT_INDEX = 0

_SIGNED_PARAMETERS = ("SAMLRequest", "SAMLResponse", "RelayState", "SigAlg")
_AUTO_POST_PAGE = """\
<!doctype html><meta charset="utf-8"><title>Continue</title>
<form method="post" action="{action}">{inputs}<button>Continue</button></form>
<script>document.forms[0].submit()</script>
"""


@dataclass(frozen=True)
class Handover:
    """A message for the browser to carry: all in the URL, or in a form to post there."""

    url: str
    form: dict | None = None

    def as_response(self):
        if self.form is None:
            return redirect(self.url, 303)
        inputs = "".join(
            f'<input type="hidden" name="{name}" value="{escape(value)}">'
            for name, value in self.form.items()
        )
        page = _AUTO_POST_PAGE.format(action=escape(self.url), inputs=inputs)
        return Response(page, mimetype="text/html")

    def carry(self, browser, follow=True):
        if self.form is None:
            return browser.open(self.url, follow)
        return browser.post(self.url, self.form, follow, cross_site=True)


def by_redirect(url, xml, relay_state=None, key=None, algorithm=None, lower_case_escapes=False):
    deflated = zlib.compress(xml.encode(), wbits=-zlib.MAX_WBITS)
    fields = _fields(_parameter_for(xml), to_base64(deflated), relay_state)
    if key:
        fields["SigAlg"] = signature_method(key, algorithm).value
        signed = _query(fields, lower_case_escapes).encode()
        fields["Signature"] = to_base64(sign_bytes(signed, key, fields["SigAlg"]))
    return Handover(_with_query(url, _query(fields, lower_case_escapes)))


def by_post(url, xml, relay_state=None):
    return Handover(url, _fields(_parameter_for(xml), to_base64(xml.encode()), relay_state))


def by_artifact(url, artifact, relay_state=None, in_form=False):
    fields = _fields("SAMLart", artifact, relay_state)
    return Handover(url, fields) if in_form else Handover(_with_query(url, _query(fields)))


def by_soap(url, xml, ca=None):
    headers = {
        "Content-Type": "text/xml; charset=utf-8",
        "SOAPAction": '"http://www.oasis-open.org/committees/security"',
    }
    return exchange("POST", url, ca=ca, headers=headers, data=envelope(xml).encode())


def inflate(value):
    return zlib.decompress(base64.b64decode(value), wbits=-zlib.MAX_WBITS)


def verify_query(query, certificates):
    """Bindings §3.4.4.1: the signature covers the bytes as sent, in a fixed order."""
    raw = dict(pair.partition("=")[::2] for pair in query.split("&"))
    signed = "&".join(f"{name}={raw[name]}" for name in _SIGNED_PARAMETERS if name in raw)
    signature = base64.b64decode(unquote_plus(raw["Signature"]))
    verify_bytes(signed.encode(), signature, unquote(raw["SigAlg"]), certificates)


def new_artifact(entity_id):
    index = ARTIFACT_ENDPOINT_INDEX.to_bytes(2)
    return to_base64(b"\0\4" + index + _source_id(entity_id) + os.urandom(20))


def endpoint_index(artifact, entity_id):
    """Bindings §3.6.4: type code, endpoint index, SHA-1 of the issuer, and a handle."""
    data = base64.b64decode(artifact)
    if len(data) != 44 or data[:2] != b"\0\4" or data[4:24] != _source_id(entity_id):
        raise ValueError(f"{artifact} is not a type 4 artifact of {entity_id}.")
    return int.from_bytes(data[2:4])


def envelope(xml):
    return tag("soap:Envelope", tag("soap:Body", xml))


def open_envelope(data):
    messages = find_all(parse(data), "/soap:Envelope/soap:Body/*")
    if len(messages) != 1:
        raise ValueError(f"The SOAP body holds {len(messages)} elements.")
    return messages[0]


def _source_id(entity_id):
    return hashlib.sha1(entity_id.encode()).digest()


def _parameter_for(xml):
    # No parser here, since a test may send what is not XML at all.
    is_response = re.match(r"\s*(<\?.*?\?>\s*)?<[\w:]*Response\b", xml)
    return "SAMLResponse" if is_response else "SAMLRequest"


def _fields(name, value, relay_state):
    return {name: value} | ({} if relay_state is None else {"RelayState": relay_state})


def _query(fields, lower_case_escapes=False):
    query = "&".join(f"{name}={quote_plus(value)}" for name, value in fields.items())
    return re.sub("%..", lambda match: match[0].lower(), query) if lower_case_escapes else query


def _with_query(url, query):
    return f"{url}{'&' if urlsplit(url).query else '?'}{query}"
