"""Strategies that draw a way to damage a message, since the message itself is new each time."""

import copy
from dataclasses import dataclass
from urllib.parse import urlencode

from hypothesis import strategies as st
from lxml import etree

_AWKWARD = [
    *["", " ", "0", "-1", "1e999", "NaN", "9" * 30, "9" * 5000, "\u0663", "\xb2", "true", "null"],
    *["0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00", "2026-02-30T24:00:00Z", "P1.2.3D"],
    *["http://[", "http://a.invalid:99999/", "https://\xe9.invalid/\u2028", "//a.invalid", "a:b"],
    *["\xe9\n'\"<&", "\r\nX: y", "%", "%00", "%ff", "../..", "{0}{{7}}%s", "AAAA", "=", "\u0130"],
]
_AWKWARD_BYTES = [
    *[
        b"\0",
        b"\xff",
        b"\xed\xa0\x80",
        b"\xef\xbf\xbf",
        b"\xff\xfe",
        b"\r",
        b"\n",
        b'"',
        b",",
        b".",
    ],
    *[b"<!--", b"<!-- -->", b"<?a?>", b"<![CDATA[", b"&#0;", b"&a;", b"<a>", b"<a/>", b'xmlns="a"'],
    *[b'<!DOCTYPE a [<!ENTITY a "b">]>', b'<?xml version="1.1" encoding="x"?>'],
]
_ATTRIBUTES = [
    *["ID", "Id", "Format", "NameQualifier", "SPNameQualifier", "NotBefore", "NotOnOrAfter"],
    *["InResponseTo", "ForceAuthn", "ProtocolBinding", "AssertionConsumerServiceURL", "Comparison"],
    *["AttributeConsumingServiceIndex", "validUntil", "cacheDuration", "isDefault", "URI"],
    *["ResponseLocation", "{http://www.w3.org/2001/XMLSchema-instance}type"],
    "{http://schemas.xmlsoap.org/soap/envelope/}mustUnderstand",
]

_xml_characters = st.characters(exclude_categories=["Cs", "Cc"], exclude_characters="\ufffe\uffff")
_xml_text = st.sampled_from(_AWKWARD) | st.text(_xml_characters, max_size=30)
_text = _xml_text | st.sampled_from(["\0", "\ud800", "\uffff"])
noise = st.sampled_from(_AWKWARD_BYTES) | _xml_text.map(str.encode) | st.binary(max_size=200)
_json = st.recursive(
    _text | st.none() | st.booleans() | st.integers() | st.floats() | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_text, inner, max_size=3),
    max_leaves=4,
)
# Unlike integers(), this does not favour the start of a message.
_places = st.sampled_from(range(5003))


@dataclass
class Damage:
    edits: list

    def __call__(self, message):
        for edit, *arguments in self.edits:
            message = edit(message, *arguments)
        return message


def _damage(edit, *arguments):
    """Hypothesis begins with the simplest example, so the first message is always whole."""
    return st.lists(st.tuples(st.just(edit), *arguments), max_size=3).map(Damage)


def _one_of(*words):
    return st.sampled_from(words)


def _edit_bytes(data, how, place, other):
    at = place % (len(data) + 1)
    return {
        "insert": data[:at] + other + data[at:],
        "overwrite": data[:at] + other + data[at + len(other) :],
        "flip": data[:at] + bytes(byte ^ 1 for byte in data[at : at + 1]) + data[at + 1 :],
        "cut": data[:at],
        "prefix": other + data,
        "replace": other,
    }[how]


def _edit_xml(xml, how, place, other_place, text):
    root = etree.fromstring(xml)
    nodes = list(root.iter())
    node, other = nodes[place % len(nodes)], nodes[other_place % len(nodes)]
    present = [(each, name) for each in nodes for name in each.attrib]
    if how == "text":
        node.text = text
    elif how == "add":
        node.set(_ATTRIBUTES[other_place % len(_ATTRIBUTES)], text)
    elif how in ("set", "unset") and present:
        node, name = present[place % len(present)]
        node.set(name, text) if how == "set" else node.attrib.pop(name)
    elif how == "rename":
        node.tag = other.tag
    elif how == "nest":
        node.append(copy.deepcopy(other))
    elif how == "double" and node is not root:
        node.addnext(copy.deepcopy(node))
    elif node is not root:
        node.getparent().remove(node)
    return etree.tostring(root).decode()


def _edit_json(document, how, place, value):
    document = copy.deepcopy(document)
    slots = list(_slots(document))
    if how == "replace" or not slots:
        return value
    holder, key = slots[place % len(slots)]
    if how == "remove":
        del holder[key]
    else:
        holder[key] = [holder[key]] if how == "wrap" else value
    return document


def _slots(value):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in keys:
        yield value, key
        yield from _slots(value[key])


def _edit_pairs(pairs, how, place, damage):
    if not pairs:
        return pairs
    at = place % len(pairs)
    name, value = pairs[at]
    changed = [(name, damage(value))]
    middle = {"change": changed, "remove": [], "double": [pairs[at], *changed]}[how]
    return pairs[:at] + middle + pairs[at + 1 :]


intact = Damage([])
to_bytes = _damage(
    _edit_bytes, _one_of("insert", "overwrite", "flip", "cut", "prefix", "replace"), _places, noise
)
# These two leave the message well formed, so that it can be signed again.
to_xml = _damage(
    _edit_xml,
    _one_of("set", "text", "add", "unset", "rename", "nest", "double", "remove"),
    _places,
    _places,
    _xml_text,
)
to_json = _damage(_edit_json, _one_of(*["set"] * 5, "remove", "wrap", "replace"), _places, _json)
to_parameters = _damage(
    _edit_pairs, _one_of(*["change"] * 4, "remove", "double"), _places, to_bytes
)


def encoded(parameters, damage=intact):
    """A query or a form."""
    return urlencode(damage([(name, value.encode()) for name, value in parameters.items()]))


def at_one_of(**layers):
    """Layer -> its damage. One alone is damaged, or the outermost would hide the others."""
    unharmed = dict.fromkeys(layers, intact)
    return st.one_of(
        strategy.map(lambda damage, name=name: unharmed | {name: damage})
        for name, strategy in layers.items()
    )
