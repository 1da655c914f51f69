"""WS-Federation's part in the logout engine (§13.2.4.2)."""

from idp.common import urls
from idp.common.urls import Visit
from idp.core import Core
from idp.logout import Adapter, Channels, Notice, hosts
from idp.logout.adapter import RETURN_PATH
from idp.protocols.wsfed import parties
from idp.protocols.wsfed.parties import Details, WsFedAppSettings


class WsFedAdapter(Adapter):
    """A clean-up names no session, so only the user's own browser can deliver it."""

    def __init__(self, core: Core) -> None:
        self._core = core

    def channels(self, notice: Notice) -> Channels:
        returns = notice.app.settings_as(WsFedAppSettings).follows_wreply
        address = self._address(notice)
        return Channels(
            front_url=address,
            front_answers=returns,
            plain_return=returns,
            needs_cookie=True,
            front_reaches_holder=self._can_end(notice, address),
        )

    def visit(self, notice: Notice, ticket: str) -> Visit:
        query = {"wa": "wsignoutcleanup1.0"}
        if notice.app.settings_as(WsFedAppSettings).follows_wreply:
            query["wreply"] = self._core.url(RETURN_PATH + ticket)
        return Visit(urls.with_query(self._address(notice), query))

    def _address(self, notice: Notice) -> str:
        """The registered one, unless that is at another host than the one that got the token."""
        details = parties.current_details(notice.app, self._core.clock())
        (recipient,) = hosts.recipients(notice.participant)
        if recipient and not self._can_end(notice, details.cleanup_url):
            return next(
                url for url in (*details.reply_urls, recipient) if urls.is_within(recipient, url)
            )
        return details.cleanup_url

    def _can_end(self, notice: Notice, url: str) -> bool:
        (recipient,) = hosts.recipients(notice.participant)
        return hosts.can_end(notice.app, url, recipient, notice.app.details_as(Details).reply_urls)
