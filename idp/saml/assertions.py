"""Builds the Response to a sign-in (Profiles §4.1.4.2)."""

from collections.abc import Iterable

from lxml import etree
from saml2 import saml, samlp
from saml2.attributemaps import saml_uri

from idp.clock import MINUTE, to_iso
from idp.saml import subjects
from idp.saml.apps import SamlApp
from idp.saml.provider import Provider
from idp.saml.wire.messages import Model, Verdict
from idp.saml.wire.names import SAML
from idp.sessions import Participant, Session
from idp.users import User
from idp.xmlsecurity import encryption
from idp.xmlsecurity.parsing import parse, serialise

LIFETIME = 5 * MINUTE
# An app's clock may be behind ours, and not every app allows for that.
BACKDATING = MINUTE
# The app's session outlasts ours by this much, so that it is there to confirm our logout.
SESSION_GRACE = 5 * MINUTE

_STANDARD_NAMES = {name.casefold(): (name, uri) for name, uri in saml_uri.MAP["to"].items()}


def success(
    provider: Provider,
    app: SamlApp,
    session: Session,
    user: User,
    participant: Participant,
    *,
    consumer: str,
    request_id: str | None,
    authn_context: str,
) -> bytes:
    now = provider.core.clock()
    expires = to_iso(now + LIFETIME)
    confirmation = saml.SubjectConfirmation(
        method=saml.SCM_BEARER,
        subject_confirmation_data=saml.SubjectConfirmationData(
            not_on_or_after=expires, recipient=consumer, in_response_to=request_id
        ),
    )
    statement = saml.AuthnStatement(
        authn_instant=to_iso(session.authentication.at),
        session_index=subjects.session_index_of(participant),
        session_not_on_or_after=to_iso(session.expires_at + SESSION_GRACE),
        authn_context=saml.AuthnContext(
            authn_context_class_ref=saml.AuthnContextClassRef(text=authn_context)
        ),
    )
    attributes = list(_attributes(user, app.app.released_names(provider.core.settings)))
    assertion = saml.Assertion(
        **{name: value for name, value in provider.header().items() if name != "destination"},
        subject=saml.Subject(
            name_id=subjects.name_id_of(participant).model(), subject_confirmation=[confirmation]
        ),
        conditions=saml.Conditions(
            not_before=to_iso(now - BACKDATING),
            not_on_or_after=expires,
            audience_restriction=[saml.AudienceRestriction(audience=[saml.Audience(text=app.id)])],
        ),
        authn_statement=[statement],
        attribute_statement=[saml.AttributeStatement(attribute=attributes)] if attributes else [],
    )
    response = _response(provider, consumer, request_id, Verdict())
    response.assertion = [assertion]

    signer = provider.signer
    signer.prepare(assertion)
    if app.settings.sign_response:
        signer.prepare(response)
    xml = signer.complete(response.to_string(), assertion)
    if app.settings.encrypt_assertion:
        xml = _with_assertion_encrypted(xml, app)
    return signer.complete(xml, response) if app.settings.sign_response else xml


def failure(
    provider: Provider, verdict: Verdict, *, consumer: str, request_id: str | None
) -> bytes:
    return provider.signer.signed(_response(provider, consumer, request_id, verdict))


def _response(provider: Provider, consumer: str, request_id: str | None, verdict: Verdict) -> Model:
    head = provider.header(consumer)
    return samlp.Response(**head, in_response_to=request_id, status=verdict.model())


def _attributes(user: User, released: Iterable[tuple[str, str]]) -> Iterable[Model]:
    """A standard attribute goes under its OID, and any other under its plain name."""
    for attribute, renamed in released:
        if not (values := user.values(attribute)):
            continue
        friendly_name, name = _STANDARD_NAMES.get(attribute.casefold(), (attribute, attribute))
        name = renamed or name
        yield saml.Attribute(
            name=name,
            name_format=saml.NAME_FORMAT_URI if ":" in name else saml.NAME_FORMAT_BASIC,
            friendly_name=None if renamed else friendly_name,
            attribute_value=[saml.AttributeValue(text=value) for value in values],
        )


def _with_assertion_encrypted(xml: bytes, app: SamlApp) -> bytes:
    response = parse(xml)
    assertion = response[-1]
    data = encryption.encrypt(assertion, *app.encryption())
    response.remove(assertion)
    etree.SubElement(response, f"{SAML}EncryptedAssertion").append(data)
    return serialise(response)
