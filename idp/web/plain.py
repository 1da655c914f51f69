"""Requests and answers that are no page, for the protocols that use plain parameters."""

import json
from typing import Any

from flask import Response, request

from idp.common.errors import Refusal, excerpt


def parameters() -> dict[str, str]:
    """An empty parameter is an absent one, and none may come twice (as in RFC 6749 §3.1)."""
    given = request.form if request.method == "POST" else request.args
    for name, values in given.lists():
        if len(values) > 1:
            raise Refusal(f"The request has more than one {excerpt(name)}.")
    return {name: value for name, value in given.items() if value}


def json_response(body: Any, status: int = 200) -> Response:
    return Response(json.dumps(body), status, mimetype="application/json")
