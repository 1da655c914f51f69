"""Signing in. A protocol hands its request to `begin`, and is called back once policy agrees."""

from idp.web.signin.flow import (
    FACTOR,
    LOGIN,
    RECENT,
    admitted,
    amend,
    begin,
    carry_on,
    establish,
    expired,
    own_page,
    pending,
    query_for,
    to_form,
    without_password,
)

__all__ = [
    "FACTOR",
    "LOGIN",
    "RECENT",
    "admitted",
    "amend",
    "begin",
    "carry_on",
    "establish",
    "expired",
    "own_page",
    "pending",
    "query_for",
    "to_form",
    "without_password",
]
