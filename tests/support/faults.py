"""The ways in which an app misbehaves over HTTP. All are bounded, and end when the app closes."""

import itertools

from werkzeug import Response
from werkzeug.utils import redirect

_HANG_SECONDS = 30
_DRIP_INTERVAL_SECONDS = 0.1
_HUGE_MEBIBYTES = 64
_ERROR_PAGE = "<!doctype html><title>Error</title><h1>Something went wrong</h1>"


def misbehave(fault, closing):
    """The response of an app with this fault. `closing` is the event that cuts a wait short."""
    match fault:
        case "hang":
            closing.wait(_HANG_SECONDS)
            return Response(_ERROR_PAGE, 504, mimetype="text/html")
        case "error":
            return Response(_ERROR_PAGE, 500, mimetype="text/html")
        case "html":
            return Response(_ERROR_PAGE, 200, mimetype="text/html")
        case "redirect":
            return redirect("/moved", 307)
        case "huge":
            return Response(itertools.repeat(b" " * 2**20, _HUGE_MEBIBYTES), mimetype="text/xml")
        case "drip":
            return Response(_drip(closing), mimetype="text/xml")
    raise ValueError(f"{fault!r} is not a fault.")


def _drip(closing):
    """Never slow enough for a read timeout: only a deadline on the whole call ends this."""
    for _ in range(round(_HANG_SECONDS / _DRIP_INTERVAL_SECONDS)):
        yield b" "
        if closing.wait(_DRIP_INTERVAL_SECONDS):
            return
