"""What was seen in each trial. The advice is worked out from this."""

from dataclasses import dataclass

from idp.apps.app import TOP_LEVEL
from idp.logout import Channels


@dataclass(frozen=True, kw_only=True)
class Trial:
    # A copy of the cookies, taken beforehand, no longer opens the app. Nothing else counts.
    ends_session: bool
    # The browser was signed out, but the copy was not.
    only_clears_cookie: bool = False
    # It works from the app's own site, and so fails only for want of a SameSite cookie.
    is_stopped_by_same_site: bool = False
    by_post: bool = False
    # The browser stayed on a page of the app's.
    keeps_browser: bool = False
    # An error page, or a failure to get any page.
    trouble: str = ""


@dataclass(frozen=True, kw_only=True)
class TrialFromApp(Trial):
    """A logout that was begun at the app, as its users would."""

    ends_our_session: bool
    brings_browser: bool
    needs_confirming: bool


@dataclass(frozen=True)
class Findings:
    channels: Channels
    back_channel: str
    trials: dict[str, Trial]

    @property
    def visits(self) -> dict[str, Trial]:
        return {name: trial for name, trial in self.trials.items() if name.startswith(TOP_LEVEL)}

    @property
    def working_visit(self) -> str:
        """The one that later logouts make."""
        return next((name for name, trial in self.visits.items() if trial.ends_session), "")

    def works(self, name: str) -> bool:
        return name in self.trials and self.trials[name].ends_session
