"""The messages that an app sends. Any part can be wrong, and a part that is None is left out."""

from tests.support.saml_encryption import encrypt
from tests.support.saml_records import NameId
from tests.support.saml_xml import BINDINGS, SUCCESS, instant, tag, text_tag


def authn_request(
    *,
    acs_url=None,
    acs_index=None,
    protocol_binding=None,
    is_passive=None,
    force_authn=None,
    name_id_format=None,
    allow_create=None,
    sp_name_qualifier=None,
    authn_contexts=(),
    comparison=None,
    subject=None,
    **header,
):
    policy = {
        "Format": name_id_format,
        "AllowCreate": allow_create,
        "SPNameQualifier": sp_name_qualifier,
    }
    has_policy = any(value is not None for value in policy.values())
    classes = [text_tag("saml:AuthnContextClassRef", each) for each in authn_contexts]
    subject = NameId(subject) if isinstance(subject, str) else subject
    return _message(
        "samlp:AuthnRequest",
        subject and tag("saml:Subject", _name_id(subject)),
        has_policy and tag("samlp:NameIDPolicy", **policy),
        classes and tag("samlp:RequestedAuthnContext", *classes, Comparison=comparison),
        attributes={
            "AssertionConsumerServiceURL": acs_url,
            "AssertionConsumerServiceIndex": acs_index,
            "ProtocolBinding": BINDINGS.get(protocol_binding, protocol_binding),
            "IsPassive": is_passive,
            "ForceAuthn": force_authn,
        },
        **header,
    )


def logout_request(
    *,
    name_id=None,
    name_id_format=None,
    name_qualifier=None,
    sp_name_qualifier=None,
    indexes=(),
    not_on_or_after=None,
    reason=None,
    asynchronous=False,
    encrypt_for=None,
    encryption_mode="cbc",
    **header,
):
    subject = _name_id(NameId(name_id, name_id_format, name_qualifier, sp_name_qualifier))
    if encrypt_for:
        subject = tag("saml:EncryptedID", encrypt(subject, encrypt_for, encryption_mode))
    return _message(
        "samlp:LogoutRequest",
        asynchronous and tag("samlp:Extensions", tag("aslo:Asynchronous")),
        subject,
        *(text_tag("samlp:SessionIndex", index) for index in indexes),
        attributes={"NotOnOrAfter": instant(not_on_or_after), "Reason": reason},
        **header,
    )


def logout_response(*, in_response_to, status=SUCCESS, substatus=None, **header):
    return _message(
        "samlp:LogoutResponse",
        _status(status, substatus),
        attributes={"InResponseTo": in_response_to},
        **header,
    )


def artifact_resolve(*, artifact, **header):
    return _message("samlp:ArtifactResolve", text_tag("samlp:Artifact", artifact), **header)


def artifact_response(*, in_response_to, message, **header):
    return _message(
        "samlp:ArtifactResponse",
        _status(SUCCESS),
        message,
        attributes={"InResponseTo": in_response_to},
        **header,
    )


def _message(
    name, *children, id, issuer, issue_instant, destination=None, version="2.0", attributes=None
):
    return tag(
        name,
        text_tag("saml:Issuer", issuer),
        *children,
        ID=id,
        Version=version,
        IssueInstant=instant(issue_instant),
        Destination=destination,
        **(attributes or {}),
    )


def _name_id(name_id):
    return text_tag(
        "saml:NameID",
        name_id.value,
        Format=name_id.format,
        NameQualifier=name_id.name_qualifier,
        SPNameQualifier=name_id.sp_name_qualifier,
    )


def _status(status, substatus=None):
    nested = substatus and tag("samlp:StatusCode", Value=substatus)
    return tag("samlp:Status", tag("samlp:StatusCode", nested, Value=status))
