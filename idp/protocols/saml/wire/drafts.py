"""The logout messages that an identity provider sends all day, as drafts for message templates."""

from typing import Any

import msgspec
from saml2 import saml

from idp.common.clock import to_iso
from idp.protocols.saml.wire import messages
from idp.protocols.saml.wire.messages import Model, NameId, Verdict
from idp.protocols.saml.wire.templates import Draft

Values = dict[str, str]


def head(issuer: str, now: float, destination: str = "", id_: str = "") -> Values:
    id_ = id_ or messages.new_id()
    return {"id": id_, "issued": to_iso(now), "destination": destination, "issuer": issuer}


def header_from(values: Values) -> dict[str, Any]:
    """What `messages.header` gives, from what `head` gave."""
    header = messages.header("", 0, values["destination"], values["id"])
    return header | {
        "issue_instant": values["issued"],
        "issuer": saml.Issuer(text=values["issuer"]),
    }


def name_id_from(values: Values) -> NameId:
    return NameId(*(values[field] for field in NameId.__struct_fields__))


def logout_request(
    head: Values, name_id: NameId, session_index: str, *, reason: str, not_on_or_after: float
) -> Draft:
    more = {"index": session_index, "reason": reason, "until": to_iso(not_on_or_after)}
    return Draft(_logout_request, "LogoutRequest", head | msgspec.structs.asdict(name_id) | more)


def logout_response(head: Values, in_response_to: str, verdict: Verdict) -> Draft:
    return Draft(_logout_response, "LogoutResponse", head | {"asked": in_response_to}, (verdict,))


def _logout_request(**values: str) -> Model:
    indexes = [*filter(None, [values["index"]])]
    request = messages.logout_request(
        header_from(values), name_id_from(values), indexes, reason=values["reason"]
    )
    request.not_on_or_after = values["until"]
    return request


def _logout_response(verdict: Verdict, **values: str) -> Model:
    return messages.logout_response(header_from(values), values["asked"], verdict)
