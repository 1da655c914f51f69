"""However a message is damaged, the answer is never a server error."""

import copy

import pytest
from lxml import etree

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.saml_messages import element, message, status

ODD_VALUES = [
    "",
    " ",
    "é\n'\"",
    "9" * 30,
    "0001-01-01T00:00:00+14:00",
    "2026-01-01T24:00:00Z",
    "http://[",
]


def damaged(xml):
    """The message with each element removed or doubled, and each value replaced, in turn."""
    original = etree.fromstring(xml)
    for position, node in enumerate(original.iter()):
        edits = [("text", value) for value in ODD_VALUES[:3] if not len(node)]
        edits += [(name, value) for name in node.attrib for value in ODD_VALUES]
        for name, value in edits + ([("remove", ""), ("double", "")] if position else []):
            root = copy.deepcopy(original)
            target = list(root.iter())[position]
            if name == "remove":
                target.getparent().remove(target)
            elif name == "double":
                target.addnext(copy.deepcopy(target))
            elif name == "text":
                target.text = value
            else:
                target.set(name, value)
            yield etree.tostring(root).decode()


@pytest.mark.parametrize("kind", ["sign-in", "logout", "signature", "answer"])
def test_no_damage_causes_a_server_error(idp, alice, kind):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    asked = (
        element("saml:Subject", element("saml:NameID", "alice"))
        + element("samlp:NameIDPolicy", Format=wire.FORMATS["transient"])
        + element("samlp:RequestedAuthnContext", element("saml:AuthnContextClassRef", "urn:x"))
    )
    xml = {
        "sign-in": wiki.authn_request(asked, AssertionConsumerServiceIndex=0, IsPassive="true"),
        "logout": wiki.logout_request(encrypted=True, NotOnOrAfter=wire.iso(idp.clock() + 99)),
        "signature": wire.sign(wiki.logout_request(), wiki.key),
        "answer": message("LogoutResponse", wiki.id, idp.clock(), status(), InResponseTo="_x"),
    }[kind]
    how = {"binding": "post", "key": None} if kind == "signature" else {}

    statuses = {
        Browser().open(*wiki.trip(variant, **how), follow=False).status for variant in damaged(xml)
    }

    assert 400 in statuses
    assert max(statuses) < 500
