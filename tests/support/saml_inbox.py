"""Checks each message from the IdP, and raises at the first thing that is wrong with it."""

import base64
from dataclasses import dataclass, field

from lxml import etree

from tests.support.saml_bindings import inflate, open_envelope, verify_query
from tests.support.saml_encryption import decrypt
from tests.support.saml_records import LogoutRequest, NameId, SignInResponse, StatusResponse
from tests.support.saml_schemas import validate
from tests.support.saml_signatures import verify_xml
from tests.support.saml_xml import SUCCESS, find, find_all, local_name, parse, seconds, serialise

_BEARER = (
    "saml:Subject/saml:SubjectConfirmation[@Method='urn:oasis:names:tc:SAML:2.0:cm:bearer']"
    "/saml:SubjectConfirmationData"
)


@dataclass
class Arrival:
    """A message that is out of its binding, and not yet checked."""

    message: etree._Element
    binding: str
    url: str | None = None
    relay_state: str | None = None
    had_cookie: bool = False
    signed: set = field(default_factory=set)

    @property
    def kind(self):
        return local_name(self.message)


class Inbox:
    def __init__(self, app):
        self._app = app

    def unpack(self, request, binding, url, had_cookie):
        """The message in a request to the app's endpoint `url`, which serves `binding`."""
        if binding == "soap":
            return Arrival(open_envelope(request.get_data()), binding, url)
        fields = request.form if request.method == "POST" else request.args
        value = fields.get("SAMLRequest") or fields.get("SAMLResponse")
        signed = set()
        if binding == "artifact":
            message = self._app.resolve(fields["SAMLart"])
            _require(message, "The artifact resolved to no message.")
            message, signed = parse(message), {"ArtifactResponse"}
        elif binding == "post":
            _require(request.method == "POST", "A POST endpoint was visited by GET.")
            message = parse(base64.b64decode(value))
        else:
            message = parse(inflate(value))
            _require(not _is_signed(message), "A Redirect message holds an XML signature.")
            if "Signature" in fields:
                verify_query(request.query_string.decode(), self._app.idp.signing_certificates)
                signed = {"query"}
        return Arrival(message, binding, url, fields.get("RelayState"), had_cookie, signed)

    def sign_in_response(self, arrival):
        self._check(arrival, "Response")
        status = self._status(arrival, may_be_unsolicited=True)
        assertions = find_all(arrival.message, "saml:Assertion | saml:EncryptedAssertion")
        _expect("The number of assertions", len(assertions), int(status["status"] == SUCCESS))
        claims = self._claims(arrival, assertions[0]) if assertions else {}
        return SignInResponse(**self._received(arrival), **status, **claims)

    def logout_request(self, arrival):
        self._check(arrival, "LogoutRequest")
        message = arrival.message
        return LogoutRequest(
            **self._received(arrival),
            encrypted=find(message, "saml:EncryptedID") is not None,
            name_id=self._name_id(message),
            indexes=find_all(message, "samlp:SessionIndex/text()"),
            reason=message.get("Reason"),
            not_on_or_after=seconds(message.get("NotOnOrAfter")),
        )

    def logout_response(self, arrival):
        self._check(arrival, "LogoutResponse")
        return StatusResponse(**self._received(arrival), **self._status(arrival))

    def artifact_resolve(self, arrival):
        """The artifact that is asked for."""
        self._check(arrival, "ArtifactResolve")
        _require_signature(arrival)
        return find(arrival.message, "samlp:Artifact/text()")

    def artifact_response(self, arrival):
        """The XML of the message inside, if there is one."""
        self._check(arrival, "ArtifactResponse")
        _require_signature(arrival)
        self._status(arrival)
        message = find(arrival.message, "samlp:Status/following-sibling::*")
        return None if message is None else serialise(message)

    def _check(self, arrival, kind):
        _expect("The message", arrival.kind, kind)
        self._check_element(arrival, arrival.message)
        # Bindings §3.4.5.2, §3.5.5.2: a signed message that the browser carries must have one.
        destination = arrival.message.get("Destination")
        is_required = arrival.signed and arrival.binding in ("redirect", "post")
        if arrival.url and (destination or is_required):
            _expect("Destination", destination, arrival.url)

    def _check_element(self, arrival, element):
        validate(element)
        _expect("Issuer", find(element, "saml:Issuer/text()"), self._app.idp.entity_id)
        if _is_signed(element):
            verify_xml(element, self._app.idp.signing_certificates)
            arrival.signed.add(local_name(element))

    def _received(self, arrival):
        _require_signature(arrival)
        return {
            "id": arrival.message.get("ID"),
            "binding": arrival.binding,
            "url": arrival.url,
            "relay_state": arrival.relay_state,
            "had_cookie": arrival.had_cookie,
            "signed": frozenset(arrival.signed),
            "arrived_at": self._app.clock(),
            "xml": serialise(arrival.message),
        }

    def _status(self, arrival, may_be_unsolicited=False):
        request_id = arrival.message.get("InResponseTo")
        if request_id or not may_be_unsolicited:
            _require(request_id in self._app.sent_ids, f"InResponseTo {request_id} is not ours.")
        code = find(arrival.message, "samlp:Status/samlp:StatusCode")
        return {
            "status": code.get("Value"),
            "substatus": find(code, "samlp:StatusCode/@Value"),
            "in_response_to": request_id,
        }

    def _claims(self, arrival, assertion):
        if encrypted := local_name(assertion) == "EncryptedAssertion":
            assertion = decrypt(assertion, self._app.decryption_key)
        self._check_element(arrival, assertion)
        self._check_is_for_this_app(arrival, assertion)
        statement = find(assertion, "saml:AuthnStatement")
        _require(statement is not None, "The assertion has no AuthnStatement.")
        return {
            "encrypted": encrypted,
            "name_id": self._name_id(find(assertion, "saml:Subject")),
            "session_index": statement.get("SessionIndex"),
            "authn_context": find(statement, ".//saml:AuthnContextClassRef/text()"),
            "authn_instant": seconds(statement.get("AuthnInstant")),
            "session_not_on_or_after": seconds(statement.get("SessionNotOnOrAfter")),
            "attributes": {
                attribute.get("Name"): ["".join(value.itertext()) for value in attribute]
                for attribute in find_all(assertion, "saml:AttributeStatement/saml:Attribute")
            },
        }

    def _check_is_for_this_app(self, arrival, assertion):
        """Profiles §4.1.4.2."""
        audiences = find_all(assertion, "saml:Conditions//saml:Audience/text()")
        _require(self._app.entity_id in audiences, f"The Audience is {audiences}.")
        _expect("Recipient", find(assertion, f"{_BEARER}/@Recipient"), arrival.url)
        _expect(
            "The assertion's InResponseTo",
            find(assertion, f"{_BEARER}/@InResponseTo"),
            arrival.message.get("InResponseTo"),
        )

    def _name_id(self, parent):
        element = find(parent, "saml:NameID | saml:EncryptedID")
        _require(element is not None, "There is no NameID.")
        if local_name(element) == "EncryptedID":
            element = decrypt(element, self._app.decryption_key)
            validate(element)
        return NameId(
            element.text, *map(element.get, ["Format", "NameQualifier", "SPNameQualifier"])
        )


def _is_signed(element):
    return find(element, "ds:Signature") is not None


def _require_signature(arrival):
    _require(arrival.signed, f"The {arrival.kind} is not signed.")


def _require(condition, problem):
    if not condition:
        raise ValueError(problem)


def _expect(what, actual, expected):
    _require(actual == expected, f"{what} is {actual!r}, not {expected!r}.")
