"""Messages that are small to send, and would be costly or awkward to handle."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.kit import saml_wire as wire
from tests.kit.browser import Browser
from tests.kit.servers import wait_until

PREFIXES = [f"n{number}" for number in range(800)]
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"


def with_extension(xml, attributes="", content=""):
    extension = f'<samlp:Extensions><x:a xmlns:x="urn:x" {attributes}>{content}</x:a>'
    return xml.replace("<saml:NameID", f"{extension}</samlp:Extensions><saml:NameID")


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: with_extension(xml, " ".join(f'xmlns:{p}="u:{p}"' for p in PREFIXES)),
        lambda xml: with_extension(xml, " ".join(f'{p}=""' for p in PREFIXES)),
        lambda xml: with_extension(xml, content="<b/>" * 6000),
        lambda xml: re.sub(
            f'<((?:\\w+:)?Transform) Algorithm="{EXCLUSIVE}"/>',
            f'<\\1 Algorithm="{EXCLUSIVE}"><InclusiveNamespaces xmlns="{EXCLUSIVE}" '
            f'PrefixList="{" ".join(PREFIXES)}"/></\\1>',
            xml,
        ),
    ],
    ids=["namespaces", "attributes", "elements", "prefix-list"],
)
def test_xml_that_is_costly_to_canonicalise_is_refused_before_that(idp, alice, change):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)
    xml = change(wire.sign(wiki.logout_request(), wiki.key))

    assert "too complex" in wiki.send(alice, xml, "post", key=None).text
    assert idp.is_signed_in(alice)


def test_an_index_padded_with_zeros_is_read(idp, alice):
    wiki = idp.add_app("wiki")
    alice.signs_in_to(wiki)

    wiki.send(alice, wiki.authn_request(AssertionConsumerServiceIndex="0" * 5000 + "1"))

    assert wiki.responses[-1].binding == "artifact"


def test_the_longest_relay_state_survives_the_way_through_our_pages(deploy, alice):
    idp = deploy(served=True)
    wiki, relay_state = idp.add_app("wiki", slo=("post",)), '{"a":"b"},' * 400
    wiki.send(alice, wiki.authn_request(), "post", relay_state=relay_state)
    alice.sign_in()

    wiki.send(alice, wiki.logout_request(by="post"), "post", relay_state=relay_state)

    assert wiki.responses[0].relay_state == wiki.logout_responses[0].relay_state == relay_state
    assert idp.sessions() == []


def test_made_up_artifacts_keep_only_a_few_calls_waiting_at_their_app(deploy):
    idp = deploy(nodes=1)  # Each node has an allowance of its own.
    wiki = idp.add_app("wiki")
    wiki.soap_fault = "hang"

    def bring_artifact():
        return wiki.send(Browser(), wiki.authn_request(), "artifact")

    with ThreadPoolExecutor(8) as pool:
        for _ in range(8):
            pool.submit(bring_artifact)
        wait_until(lambda: len(wiki.paths) == 8)

        assert bring_artifact().status == 429
        assert len(wiki.paths) == 8
        wiki.close()
