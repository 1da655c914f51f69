"""Which changes to an upstream provider mean that we no longer take its earlier word."""

import msgspec

from idp.apps import App, Registration
from idp.crypto.tokens import new_token
from idp.protocols.saml.wire.metadata import Party
from idp.upstream import accounts, registrations
from idp.upstream.registrations import OIDC, OidcDetails, UpstreamSettings


def is_withdrawn(before: App, after: App) -> bool:
    old, new = (app.settings_as(UpstreamSettings) for app in (before, after))
    return (
        _issuer(before) != _issuer(after)
        or _has_other_keys(before, after)
        or old.subject != new.subject
        or (old.trust_mfa and not new.trust_mfa)
        or not accounts.gives_groups(before) <= accounts.gives_groups(after)
    )


def succeeding(before: App | None, after: App) -> Registration:
    """The registration to save, which says how much of the earlier one still counts."""
    if before is None or _issuer(before) != _issuer(after):
        fresh = {"stamp": new_token(), "generation": new_token(), "first_subject": None}
        return msgspec.structs.replace(after.registration, **fresh)
    old = before.registration
    was, now = (app.settings_as(UpstreamSettings).subject for app in (before, after))
    is_first_change = old.first_subject is None and was != now
    return msgspec.structs.replace(
        after.registration,
        stamp=new_token() if is_withdrawn(before, after) else old.stamp,
        generation=old.generation,
        first_subject=was if is_first_change else old.first_subject,
    )


def _issuer(upstream: App) -> object:
    return registrations.summary(upstream)["issuer"]


def _has_other_keys(before: App, after: App) -> bool:
    """A rollover keeps one key at each step. To drop them all is to disown what they signed."""
    if before.protocol == OIDC:
        old, new = (app.details_as(OidcDetails) for app in (before, after))
        # Its logout tokens for the earlier client would be refused from now on.
        return (old.provider.jwks_uri, old.client_id) != (new.provider.jwks_uri, new.client_id)
    old_keys, new_keys = (set(a.details_as(Party).signing_certificates) for a in (before, after))
    return old_keys.isdisjoint(new_keys)
