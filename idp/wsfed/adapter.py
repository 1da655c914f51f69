"""WS-Federation's part in the logout engine (§13.2.4.2)."""

from idp import urls
from idp.core import Core
from idp.logout import Adapter, Channels, Notice
from idp.logout.adapter import RETURN_PATH
from idp.urls import Visit
from idp.wsfed import parties
from idp.wsfed.parties import WsFedAppSettings


class WsFedAdapter(Adapter):
    """A clean-up names no session, so only the user's own browser can deliver it."""

    def __init__(self, core: Core) -> None:
        self._core = core

    def channels(self, notice: Notice) -> Channels:
        returns = notice.app.settings_as(WsFedAppSettings).follows_wreply
        return Channels(
            front_url=self._address(notice), front_answers=returns, plain_return=returns
        )

    def visit(self, notice: Notice, ticket: str) -> Visit:
        query = {"wa": "wsignoutcleanup1.0"}
        if notice.app.settings_as(WsFedAppSettings).follows_wreply:
            query["wreply"] = self._core.url(RETURN_PATH + ticket)
        return Visit(urls.with_query(self._address(notice), query))

    def _address(self, notice: Notice) -> str:
        return parties.current_details(notice.app, self._core.clock()).cleanup_url
