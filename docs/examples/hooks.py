"""An example of each logout hook. Copy it into the home folder, and set logout.hooks."""

import json
from pathlib import Path
from urllib.parse import quote, urljoin

from idp.logout.hooks import AppInfo, LogoutInfo, Step, hookimpl

STRAGGLERS = Path(__file__).with_name("stragglers.jsonl")


@hookimpl
def logout_reaches(logout: LogoutInfo, app: AppInfo) -> bool:
    """An exam must not be cut short because the sign-in session ran out."""
    return not (app.name == "Exams" and logout.cause == "expiry")


@hookimpl
def logout_step(logout: LogoutInfo, app: AppInfo) -> Step | None:
    """The timetable has no SAML logout, but it has a page that signs out and redirects."""
    if app.name == "Timetable":
        address = urljoin(app.id, f"/bye?user={quote(logout.user, safe='')}&then={{return}}")
        return Step(address, through="window")
    return None


@hookimpl
def logout_outcome(logout: LogoutInfo, app: AppInfo, state: str) -> None:
    """Keep a list for the help desk."""
    if state in ("failed", "unsupported"):
        with STRAGGLERS.open("a") as file:
            print(json.dumps({"logout": logout.id, "user": logout.user, "app": app.id}), file=file)
