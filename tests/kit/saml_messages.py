"""What a test app sends, with every part open to change."""

import secrets
from xml.sax.saxutils import escape, quoteattr

from tests.kit.saml_wire import BINDINGS, NS, STATUS, iso


def element(tag, content="", **attributes):
    written = "".join(f" {k}={quoteattr(str(v))}" for k, v in attributes.items() if v is not None)
    return f"<{tag}{written}>{content}</{tag}>"


def message(kind, issuer, now, content="", **attributes):
    defaults = {"ID": f"_{secrets.token_hex(20)}", "Version": "2.0", "IssueInstant": iso(now)}
    namespaces = {"xmlns:samlp": NS["p"], "xmlns:saml": NS["a"]}
    issued_by = element("saml:Issuer", escape(issuer)) if issuer else ""
    return element(f"samlp:{kind}", issued_by + content, **namespaces, **defaults | attributes)


def status(code="Success", subcode=None):
    nested = element("samlp:StatusCode", Value=STATUS + subcode) if subcode else ""
    value = code if ":" in code else STATUS + code
    return element("samlp:Status", element("samlp:StatusCode", nested, Value=value))


def metadata(app):
    def key(use, certificate):
        data = element("ds:X509Data", element("ds:X509Certificate", certificate.base64))
        return element("KeyDescriptor", element("ds:KeyInfo", data), use=use)

    def service(tag, binding, path, **more):
        return element(tag, Binding=BINDINGS[binding], Location=app.url + path, **more)

    name = element("ui:DisplayName", escape(app.display_name), **{"xml:lang": "en"})
    answers = app.url + app.response_path if app.response_path else None
    parts = [
        element("Extensions", element("ui:UIInfo", name)),
        *(key("signing", certificate) for certificate in [*app.older_keys, app.key]),
        key("encryption", app.key) if app.can_decrypt else "",
        service("ArtifactResolutionService", "soap", "/soap", index=1),
        *(
            service("SingleLogoutService", "soap", "/soap")
            if binding == "soap"
            else service("SingleLogoutService", binding, app.slo_path, ResponseLocation=answers)
            for binding in app.slo
        ),
        *(element("NameIDFormat", uri) for uri in app.name_id_formats),
        service("AssertionConsumerService", "post", "/acs", index=0),
        service("AssertionConsumerService", "artifact", "/acs", index=1),
    ]
    role = element(
        "SPSSODescriptor",
        "".join(parts),
        protocolSupportEnumeration=NS["p"],
        AuthnRequestsSigned="true" if app.signs_authn_requests else None,
    )
    namespaces = {
        "xmlns": NS["md"],
        "xmlns:ds": NS["ds"],
        "xmlns:ui": "urn:oasis:names:tc:SAML:metadata:ui",
    }
    return element(
        "EntityDescriptor", role, **namespaces, entityID=app.id, validUntil=app.valid_until
    )
