"""Whether a password sign-in meets what an app asks for (Core §3.3.2.2.1)."""

from collections.abc import Sequence

_CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"

# All true of our sign-in, from the weakest to the strongest. Plain http is only ever loopback.
TRUE_OF_PASSWORD = [
    _CLASSES + name for name in ("unspecified", "Password", "PasswordProtectedTransport")
]
DEFAULT = TRUE_OF_PASSWORD[-1]

_STRONGER = {
    "https://refeds.org/profile/mfa",
    *(_CLASSES + name for name in ("X509", "TLSClient", "Smartcard", "SmartcardPKI")),
    *(_CLASSES + name for name in ("TimeSyncToken", "MobileTwoFactorContract")),
}


def satisfying(requested: Sequence[str], comparison: str) -> str | None:
    """The class to state in the assertion, or None if nothing that is true would do."""
    ours = [uri for uri in requested if uri in TRUE_OF_PASSWORD]
    if comparison == "minimum":
        return DEFAULT if ours else None
    if comparison == "better":
        return DEFAULT if set(ours) - {DEFAULT} else None
    if comparison == "maximum":
        if _STRONGER.intersection(requested):
            return DEFAULT
        return max(ours, key=TRUE_OF_PASSWORD.index, default=None)
    return next(iter(ours), None)
