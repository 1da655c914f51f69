"""What a stencil gives is what would have been built afresh, whatever the text."""

from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from idp.saml.wire import drafts, messages

AWKWARD = "&<>\"'\t\n {}%\\é😀]]>a"
text = st.text(AWKWARD, max_size=12)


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
