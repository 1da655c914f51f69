"""A CAS service as one of our apps, and how a service URL finds it."""

from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec

from idp import urls
from idp.apps import App, AppSettings, Registration, Registry
from idp.errors import Problem, excerpt

PROTOCOL = "cas"
MAX_PATTERN_LENGTH = 1000


class CasAppSettings(AppSettings, frozen=True, kw_only=True):
    """See docs/cas.md."""

    group: Annotated[str, msgspec.Meta(max_length=200)] = ""
    single_logout: bool = True
    logout_by: Literal["server", "browser"] = "server"
    may_proxy: bool = False


class Details(msgspec.Struct, frozen=True):
    services: tuple[str, ...] = ()
    pattern: str = ""

    def closeness(self, url: str) -> int:
        """0 if the URL is not this app's. The longest address is closest, and a pattern least."""
        lengths = [len(base) for base in self.services if urls.is_within(url, base)]
        # No pattern, however loose, admits a user name in the address or a step up its path.
        is_plain = urls.is_within(url, urls.origin(url)) if urls.is_secure(url) else False
        return max(
            lengths,
            default=bool(is_plain and self.pattern and _compiled(self.pattern).fullmatch(url)),
        )


def registration(app_id: str, details: Details) -> Registration:
    if not details.services and not details.pattern:
        raise Problem("A CAS app needs a --service or a --service-regex.")
    for url in details.services:
        urls.check_registrable(url)
    if len(details.pattern) > MAX_PATTERN_LENGTH:
        raise Problem(f"The regular expression is longer than {MAX_PATTERN_LENGTH} characters.")
    import re2

    try:
        _compiled(details.pattern)
    except re2.error as error:
        raise Problem(
            f"{excerpt(details.pattern)} is not a usable regular expression.",
            "The syntax is RE2's, which has no back-references and no look-around.",
        ) from error
    encoded = msgspec.Raw(msgspec.json.encode(details))
    return Registration(id=app_id, protocol=PROTOCOL, name=app_id, details=encoded)


def find(registry: Registry, url: str) -> App | None:
    ranked = [(app.details_as(Details).closeness(url), app) for app in registry.speaking(PROTOCOL)]
    closeness, app = max(ranked, key=lambda pair: pair[0], default=(0, None))
    return app if closeness else None


def logout_urls(app: App) -> list[str]:
    details, takes_part = app.details_as(Details), app.settings_as(CasAppSettings).single_logout
    return list(details.services or [details.pattern]) if takes_part else []


def summary(app: App) -> dict[str, object]:
    details = app.details_as(Details)
    return {"name": app.name, "services": list(details.services), "service_regex": details.pattern}


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> Any:
    """RE2 matches in linear time, so no pattern and no URL can make it run for long."""
    import re2  # Only here: few servers have a pattern, and it takes memory.

    options = re2.Options()
    options.log_errors = False
    return re2.compile(pattern, options)
