"""A federation: its metadata, signed by other means than the product's, and its server."""

import hashlib
from urllib.parse import unquote

import signxml
from lxml import etree
from werkzeug import Request, Response

from tests.kit import saml_wire as wire
from tests.kit.saml_messages import element
from tests.kit.saml_wire import BINDINGS, NS
from tests.kit.servers import Server


def entity(name, title=None, content="", extensions=""):
    """An SP that nothing ever contacts."""
    url = f"https://{name}.example.edu"
    title = element("ui:DisplayName", title or name, **{"xml:lang": "en"})
    parts = [
        element("Extensions", element("ui:UIInfo", title + content)),
        element(
            "AssertionConsumerService", Binding=BINDINGS["post"], Location=f"{url}/acs", index=0
        ),
    ]
    role = element("SPSSODescriptor", "".join(parts), protocolSupportEnumeration=NS["p"])
    namespaces = {"xmlns": NS["md"], "xmlns:ui": "urn:oasis:names:tc:SAML:metadata:ui"}
    return element("EntityDescriptor", extensions + role, **namespaces, entityID=url)


def aggregate(*members, **attributes):
    return element("EntitiesDescriptor", "".join(members), xmlns=NS["md"], **attributes)


def signed(xml, key):
    """By its ID if it has one, and otherwise as the whole document."""
    signer = signxml.XMLSigner(c14n_algorithm="http://www.w3.org/2001/10/xml-exc-c14n#")
    root = signer.sign(etree.fromstring(xml), key=key.pem, cert=key.certificate_pem.decode())
    return etree.tostring(root).decode()


class Federation:
    def __init__(self, folder, name="federation"):
        self.key = wire.key(name)
        self.certificate = folder / f"{name}.pem"
        self.certificate.write_bytes(self.key.certificate_pem)
        self.documents, self.answers, self.is_broken = {}, [], False
        self.server = Server("127.0.3.1").start(Request.application(self._serve))
        self.url = f"{self.server.url}/all.xml"

    def publish(self, *members, **attributes):
        self.documents["/all.xml"] = signed(aggregate(*members, **attributes), self.key)

    def offer(self, entity_id, xml):
        self.documents[f"/entities/{entity_id}"] = signed(xml, self.key)

    def _serve(self, request):
        xml = self.documents.get(unquote(request.path))
        response = Response(xml, 500 if self.is_broken else 200 if xml else 404)
        if response.status_code == 200:
            response.set_etag(hashlib.sha256(xml.encode()).hexdigest())
            response.make_conditional(request)
        self.answers.append(response.status_code)
        return response
