"""The XML of a sign-in result, and of our federation metadata, in the forms that ADFS uses."""

from dataclasses import dataclass

from lxml.builder import ElementMaker

from idp import saml1
from idp.clock import HOUR, to_iso
from idp.keys import KeyPair
from idp.sessions import assurance
from idp.sessions.session import ProxyRestriction
from idp.tokens import new_token
from idp.wsfed.names import FED, SECEXT
from idp.xmlsecurity import signatures
from idp.xmlsecurity.parsing import Element, serialise

# Many relying parties end their session when the token expires.
LIFETIME = HOUR

_SAML2 = "urn:oasis:names:tc:SAML:2.0:assertion"
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims"
_STANDARD_CLAIMS = {
    "uid": "name",
    "mail": "emailaddress",
    "givenname": "givenname",
    "sn": "surname",
}


def _maker(prefix: str, namespace: str, **others: str) -> ElementMaker:
    return ElementMaker(namespace=namespace, nsmap={prefix: namespace, **others})


t = _maker("t", "http://schemas.xmlsoap.org/ws/2005/02/trust")
wsp = _maker("wsp", "http://schemas.xmlsoap.org/ws/2004/09/policy")
wsa = _maker("wsa", "http://www.w3.org/2005/08/addressing")
wsu = _maker(
    "wsu", "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"
)
saml = _maker("saml", _SAML2)
fed = _maker("fed", FED)
md = _maker("md", "urn:oasis:names:tc:SAML:2.0:metadata", fed=FED, xsi=_XSI)


@dataclass(frozen=True)
class Token:
    issuer: str
    realm: str
    recipient: str
    subject: str
    attributes: dict[str, list[str]]
    authenticated_at: float
    methods: tuple[str, ...]
    now: float
    proxy_restriction: ProxyRestriction | None = None

    @property
    def claims(self) -> dict[str, list[str]]:
        """By URI. A name that is no URI goes under the usual namespace."""
        return {
            name
            if "/" in name
            else f"{_CLAIMS}/{_STANDARD_CLAIMS.get(name.casefold(), name)}": values
            for name, values in self.attributes.items()
        }


def result(token: Token, version: str, keys: KeyPair) -> str:
    assertion = _saml2(token, keys) if version == "saml2.0" else _saml1(token, keys)
    response = t.RequestSecurityTokenResponse(
        t.Lifetime(wsu.Created(to_iso(token.now)), wsu.Expires(to_iso(token.now + LIFETIME))),
        wsp.AppliesTo(_address(token.realm)),
        t.RequestedSecurityToken(assertion),
        t.TokenType(_SAML2 if version == "saml2.0" else saml1.NAMESPACE),
        t.RequestType("http://schemas.xmlsoap.org/ws/2005/02/trust/Issue"),
        t.KeyType("http://schemas.xmlsoap.org/ws/2005/05/identity/NoProofKey"),
    )
    return serialise(response).decode()


def federation_metadata(entity_id: str, url: str, published: tuple[KeyPair, ...]) -> bytes:
    """§3.1.2.2, and beside it the role that Shibboleth looks for."""

    def keys() -> list[Element]:
        return [md.KeyDescriptor(signatures.key_info(pair), use="signing") for pair in published]

    entity = md.EntityDescriptor(
        md.RoleDescriptor(
            {f"{{{_XSI}}}type": "fed:SecurityTokenServiceType"},
            *keys(),
            fed.SecurityTokenServiceEndpoint(_address(url)),
            fed.PassiveRequestorEndpoint(_address(url)),
            protocolSupportEnumeration=FED,
        ),
        md.IDPSSODescriptor(
            *keys(),
            md.SingleLogoutService(Binding=SECEXT, Location=url),
            md.SingleSignOnService(Binding=SECEXT, Location=url),
            protocolSupportEnumeration=SECEXT,
        ),
        ID=f"_{new_token()}",
        entityID=entity_id,
    )
    signatures.sign_anew(entity, published[0], position=0)
    return serialise(entity)


def _address(uri: str) -> Element:
    return wsa.EndpointReference(wsa.Address(uri))


def _saml1(token: Token, keys: KeyPair) -> Element:
    assertion = saml1.assertion(
        issuer=token.issuer,
        audience=token.realm,
        subject=token.subject,
        confirmation="bearer",
        attributes={uri.rpartition("/")[::2]: values for uri, values in token.claims.items()},
        authenticated_at=token.authenticated_at,
        by_password=assurance.PASSWORD in token.methods,
        now=token.now,
        lifetime=LIFETIME,
    )
    signatures.sign_anew(assertion, keys, position=len(assertion), id_attribute="AssertionID")
    return assertion


def _condition(restriction: ProxyRestriction) -> Element:
    count = {} if restriction.count is None else {"Count": str(restriction.count)}
    return saml.ProxyRestriction(*map(saml.Audience, restriction.audiences), **count)


def _saml2(token: Token, keys: KeyPair) -> Element:
    stated = [
        saml.Attribute(*map(saml.AttributeValue, v), Name=uri) for uri, v in token.claims.items()
    ]
    context = assurance.true_of(token.methods)[-1]
    assertion = saml.Assertion(
        saml.Issuer(token.issuer),
        saml.Subject(
            saml.NameID(token.subject),
            saml.SubjectConfirmation(
                saml.SubjectConfirmationData(
                    NotOnOrAfter=to_iso(token.now + saml1.LIFETIME), Recipient=token.recipient
                ),
                Method="urn:oasis:names:tc:SAML:2.0:cm:bearer",
            ),
        ),
        saml.Conditions(
            saml.AudienceRestriction(saml.Audience(token.realm)),
            *([_condition(token.proxy_restriction.passed_on())] if token.proxy_restriction else []),
            NotBefore=to_iso(token.now - saml1.BACKDATING),
            NotOnOrAfter=to_iso(token.now + LIFETIME),
        ),
        *([saml.AttributeStatement(*stated)] if stated else []),
        saml.AuthnStatement(
            saml.AuthnContext(saml.AuthnContextClassRef(context)),
            AuthnInstant=to_iso(token.authenticated_at),
        ),
        ID=f"_{new_token()}",
        Version="2.0",
        IssueInstant=to_iso(token.now),
    )
    signatures.sign_anew(assertion, keys, position=1)
    return assertion
