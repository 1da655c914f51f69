"""What a message template gives is what would have been built afresh, whatever the text."""

from base64 import b64decode

from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from idp.crypto.keys import KeyPair
from idp.protocols.saml.wire import drafts, messages
from idp.protocols.saml.wire.signing import Signer
from tests.kit import saml_wire as wire

AWKWARD = "&<>\"'\t\n {}%\\é😀]]>a"
text = st.text(AWKWARD, max_size=12)
# A draft is signed as it stands only if none of its values needs escaping.
plain = st.text("' {}%\\é😀]=/a", max_size=12)
PAIR = KeyPair.generate("test")


def canonical(model):
    return etree.tostring(etree.fromstring(model.to_string()), method="c14n")


@settings(derandomize=True, database=None, deadline=None)
@given(issuer=text, destination=text, name_id=st.builds(messages.NameId, *[text] * 4), index=text)
def test_a_logout_request(issuer, destination, name_id, index):
    more = {"reason": "urn:example:why", "not_on_or_after": 2e9}
    head = issuer, 1e9, destination, "_id"

    draft = drafts.logout_request(drafts.head(*head), name_id, index, **more)

    built = messages.logout_request(messages.header(*head), name_id, [index] * bool(index), **more)
    assert canonical(draft) == canonical(built)


@settings(derandomize=True, database=None, deadline=None)
@given(parts=st.lists(plain, min_size=6, max_size=6), other=plain | text | st.text("\r\x85\xa0a"))
def test_a_signed_draft_is_what_xmlsec_would_have_signed(parts, other):
    issuer, destination, *name_id = parts
    more = {"reason": "urn:example:why", "not_on_or_after": 2e9}
    head, name_id = (issuer, 1e9, destination, "_id"), messages.NameId(*name_id)
    draft, signer = drafts.logout_request(drafts.head(*head), name_id, other, **more), Signer(PAIR)

    signed = etree.fromstring(signer.signed(draft))

    wire.verify(signed, PAIR.certificate)
    assert signed.findtext("{*}SessionIndex", "") == other
    unsigned = draft.to_be_signed_by(signer.certificate).to_string()
    name = "urn:oasis:names:tc:SAML:2.0:protocol:LogoutRequest"
    by_xmlsec = etree.fromstring(signer.sign_statement(unsigned, name, None, "_id"))
    ours, theirs = (
        b64decode(each.findtext(".//{*}SignatureValue")) for each in (signed, by_xmlsec)
    )
    assert ours == theirs


def test_markup_in_attributes_and_names_stays_text(idp, alice):
    values = ['<a b="c">&amp;', "]]>", "{0}%s\\1"]
    idp.add_user("bob", *(f"groups={value}" for value in values))
    wiki = idp.add_app("wiki", "release=groups", "name=<b>Wiki</b> & co")
    alice.signs_in_to(wiki, username="bob")
    assert wiki.responses[0].xml.xpath("//*[local-name()='AttributeValue']/text()") == values

    url, _ = wiki.trip(wiki.authn_request(), relay_state='"><script>')
    page = alice.open(url, follow=False)

    assert page.all("//bdi/text()") == ["<b>Wiki</b> & co"]
    assert page.all("//input[@name='RelayState']/@value") == ['"><script>']
