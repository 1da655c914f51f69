"""Administration of upstream identity providers. Their settings are made like an app's."""

from pathlib import Path

from idp.admin.apps import AppAdmin
from idp.admin.journal import Journal
from idp.admin.loading.findings import MAX_SIZE, expiry_warning
from idp.admin.sessions import Ended, SessionAdmin
from idp.apps import App
from idp.common import text
from idp.common.errors import Missing, Problem, excerpt
from idp.core import Core
from idp.protocols.saml.wire.metadata import Party
from idp.upstream import accounts, registrations
from idp.upstream.registrations import OidcDetails


class UpstreamAdmin:
    def __init__(
        self, core: Core, journal: Journal, apps: AppAdmin, sessions: SessionAdmin
    ) -> None:
        self._core = core
        self._journal = journal
        self._apps = apps
        self._sessions = sessions

    def all(self) -> list[dict[str, object]]:
        return [
            {"upstream": registrations.name_of(app), "protocol": app.protocol}
            | registrations.summary(app)
            for app in registrations.all_in(self._core.apps)
        ]

    def get(self, name: str) -> App:
        app = self._core.apps.find(registrations.id_of(name))
        if app and registrations.is_upstream(app):
            return app
        raise Missing(f"There is no upstream named {excerpt(name)}.", "See `idp upstream list`.")

    def add_saml(self, name: str, path: str, entity_id: str, *, replace: bool) -> Ended:
        core = self._core
        if "://" in path:
            answer = core.http.request(path, time_limit=120, size_limit=MAX_SIZE)
            if answer.status != 200:
                raise Problem(f"{path} answered with HTTP {answer.status}.")
        data = answer.body if "://" in path else text.read_file(Path(path), MAX_SIZE)
        new = registrations.from_metadata(name, data, entity_id, core.clock())
        twin = core.apps.find_by_alias(new.alias)
        if twin and twin.id != new.id and twin.registration.alias == new.alias:
            raise Problem(f"That provider is already the upstream {registrations.name_of(twin)}.")
        return self._apps.add(new, replace=replace)

    def expiry_warning(self, name: str) -> str:
        """A SAML provider's metadata is read only once, even from an address."""
        return expiry_warning(self.get(name).details_as(Party).valid_until, self._core.clock())

    def add_oidc(
        self, name: str, issuer: str, client_id: str, secret: str, *, replace: bool
    ) -> Ended:
        from idp.upstream.oidc_client import discover

        details = OidcDetails(
            provider=discover(self._core, issuer),
            client_id=client_id,
            secret=self._core.vault.lock(secret) if secret else "",
        )
        return self._apps.add(registrations.from_discovery(name, details), replace=replace)

    def link(self, name: str, subject: str, user_name: str) -> Ended:
        """Whoever the subject was until now is signed out."""
        users, key = self._core.users, accounts.link_key(self.get(name), subject)
        user, earlier = users.get(user_name), users.linked(key)
        losers = [earlier] if earlier and earlier.id != user.id else []
        ended = self._sessions.revoke(losers)  # Before and after, as in `unlink`.
        users.link(key, user)
        self._journal.record("upstream.link", user.name, f"{subject} at {name}")
        return ended + self._sessions.revoke(losers)

    def unlink(self, name: str, subject: str) -> Ended:
        users, key = self._core.users, accounts.link_key(self.get(name), subject)
        losers = [user] if (user := users.linked(key)) else []
        # Before, since a second try would not know whose the link was. And after, since it has let
        # them in until then.
        ended = self._sessions.revoke(losers)
        if not users.unlink(key):
            raise Missing(f"{excerpt(subject)} at {name} is linked to nobody.")
        self._journal.record("upstream.unlink", name, subject)
        return ended + self._sessions.revoke(losers)
