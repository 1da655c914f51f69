"""Writing an app's metadata, and reading the IdP's."""

import base64

from cryptography import x509

from tests.support.keys import key_pair
from tests.support.saml_bindings import ARTIFACT_ENDPOINT_INDEX
from tests.support.saml_xml import (
    BINDINGS,
    NAMESPACES,
    find,
    find_all,
    instant,
    parse,
    tag,
    text_tag,
)


def describe(app):
    display_name = text_tag("mdui:DisplayName", app.display_name or app.name, **{"xml:lang": "en"})
    role = tag(
        "md:SPSSODescriptor",
        tag("md:Extensions", tag("mdui:UIInfo", display_name)),
        app.spare_certificate and _key_descriptor("signing", key_pair("spare")),
        _key_descriptor("signing", app.key),
        app.encryption_key and _key_descriptor("encryption", app.decryption_key),
        tag(
            "md:ArtifactResolutionService",
            Binding=BINDINGS["soap"],
            Location=app.artifact_resolution_url,
            index=ARTIFACT_ENDPOINT_INDEX,
        ),
        *(_logout_service(app, binding) for binding in app.slo),
        *(text_tag("md:NameIDFormat", each) for each in app.name_id_formats),
        *(
            tag(
                "md:AssertionConsumerService",
                Binding=BINDINGS[binding],
                Location=app.acs_url(binding),
                index=index,
            )
            for index, binding in enumerate(["post", "artifact"])
        ),
        protocolSupportEnumeration=NAMESPACES["samlp"],
        AuthnRequestsSigned=app.authn_requests_signed,
    )
    valid_until = instant(app.valid_until)
    return tag("md:EntityDescriptor", role, entityID=app.entity_id, validUntil=valid_until)


def _logout_service(app, binding):
    has_response_location = app.response_location and binding != "soap"
    return tag(
        "md:SingleLogoutService",
        Binding=BINDINGS[binding],
        Location=app.slo_url(binding),
        ResponseLocation=app.slo_response_url(binding) if has_response_location else None,
    )


def _key_descriptor(use, key):
    data = tag("ds:X509Data", tag("ds:X509Certificate", key.certificate_base64))
    return tag("md:KeyDescriptor", tag("ds:KeyInfo", data), use=use)


class IdpMetadata:
    def __init__(self, xml):
        self._role = find(parse(xml), "//md:IDPSSODescriptor")
        if self._role is None:
            raise ValueError("The metadata describes no IdP.")
        self.entity_id = self._role.getparent().get("entityID")
        self.signing_certificates = self._certificates("signing")
        self.encryption_certificates = self._certificates("encryption")

    def sso_url(self, binding="redirect"):
        return self._endpoint("SingleSignOnService", binding).get("Location")

    def slo_url(self, binding="redirect"):
        return self._endpoint("SingleLogoutService", binding).get("Location")

    def slo_response_url(self, binding="redirect"):
        endpoint = self._endpoint("SingleLogoutService", binding)
        return endpoint.get("ResponseLocation") or endpoint.get("Location")

    def artifact_resolution_url(self, index):
        return self._endpoint(f"ArtifactResolutionService[@index={index}]", "soap").get("Location")

    def _endpoint(self, service, binding):
        uri = BINDINGS[binding.removesuffix("-post")]
        endpoint = find(self._role, f"md:{service}[@Binding='{uri}']")
        if endpoint is None:
            raise LookupError(f"The IdP lists no {service} for {binding}.")
        return endpoint

    def _certificates(self, use):
        xpath = f"md:KeyDescriptor[not(@use) or @use='{use}']//ds:X509Certificate/text()"
        return [
            x509.load_der_x509_certificate(base64.b64decode(text))
            for text in find_all(self._role, xpath)
        ]
