"""What the console's pages share."""

from collections.abc import Iterable, Mapping

from flask import Response, g, request

from idp.admin import Admin
from idp.admin.console import PATH
from idp.admin.paging import page_of
from idp.admin.sessions import Ended
from idp.common import urls
from idp.web.pages import back_to, page
from idp.web.visitor import visitor


def admin() -> Admin:
    found: Admin = g.admin
    return found


def query() -> str:
    return request.args.get("q", "")


def show(
    name: str, status: int = 200, policy: Mapping[str, str] | None = None, **values: object
) -> Response:
    return page(f"admin/{name}.html", status, policy=policy, me=visitor().user, link=link, **values)


def listing(name: str, items: Iterable[object]) -> Response:
    found = page_of(items, request.args.get("page", 1, type=int))

    def page_link(number: int) -> str:
        kept = {key: value for key, value in request.args.items() if key != "done"}
        return urls.with_query(request.path, kept | {"page": str(number)})

    return show(name, found=found, page_link=page_link)


def link(path: str, **parameters: str) -> str:
    return urls.with_query(PATH + path, parameters)


def to_outcome(ended: Ended, user: str = "") -> Response:
    """Show what became of the sessions that were ended."""
    if len(ended.logout_ids) == 1:
        return back_to(f"{PATH}/logouts/{ended.logout_ids[0]}", done="ended")
    return back_to(f"{PATH}/logouts", user=user, done="ended" if ended.logout_ids else "none")
