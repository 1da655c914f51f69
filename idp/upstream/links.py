"""The links to upstream providers that our sign-in pages show."""

from idp.apps import App, Registry
from idp.upstream import arrival, registrations
from idp.upstream.registrations import UpstreamSettings
from idp.users import User
from idp.web.plugins import Link, UpstreamLinks


class Links(UpstreamLinks):
    def __init__(self, apps: Registry) -> None:
        self._apps = apps

    def to_sign_in(self, sealed_request: str) -> list[Link]:
        return [_link(each, sealed_request) for each in registrations.all_in(self._apps)]

    def to_add_factor(self, user: User, sealed_request: str) -> Link | None:
        upstream = self._apps.find(user.source) if self.vouches_for(user) else None
        is_believed = upstream is not None and upstream.settings_as(UpstreamSettings).trust_mfa
        return _link(upstream, sealed_request) if upstream and is_believed else None

    def vouches_for(self, user: User) -> bool:
        return user.source.startswith(registrations.id_of(""))


def _link(upstream: App, sealed_request: str) -> Link:
    return Link(upstream.name, arrival.start_url(upstream, sealed_request))
