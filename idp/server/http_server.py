"""HTTP on a socket that is open already. No other module knows that granian speaks it."""

import asyncio
import contextlib
import resource
import socket
import sys

from granian import loops
from granian.constants import HTTPModes, Interfaces
from granian.http import HTTP1Settings
from granian.log import LogLevels
from granian.net import SocketHolder  # type: ignore[attr-defined]
from granian.server.embed import Server

from idp.server.gateway import Gateway
from idp.server.listening import BACKLOG

MAX_CONNECTIONS = 4096
# A connection may spool a body to a file. As many again are left for the store and deliveries.
FILES_PER_CONNECTION = 4
MAX_HEAD_SIZE = 80 * 1024  # The longest address, and a browser's usual headers.
# Seconds for a request's line and headers to arrive. An idle connection is kept as long.
HEAD_TIME_LIMIT = 10


def new_event_loop() -> asyncio.AbstractEventLoop:
    loop: asyncio.AbstractEventLoop = loops.get("auto")
    return loop


class HttpServer(Server):
    """`serve` returns once `stop` has been called, and the open requests are answered."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        super().__init__(
            gateway,
            interface=Interfaces.ASGINL,
            http=HTTPModes.http1,
            websockets=False,
            backpressure=_make_room_for_connections(),
            http1_settings=HTTP1Settings(
                header_read_timeout=HEAD_TIME_LIMIT * 1000, max_buffer_size=MAX_HEAD_SIZE
            ),
            log_level=LogLevels.error,
            log_dictconfig={"handlers": {}, "loggers": {}},  # Its own go to standard output.
        )
        self._listener = listener

    def _init_shared_socket(self) -> None:
        """granian has no option for a socket that is open already.

        It would bind one for each worker with SO_REUSEPORT. Waiting connections would then die
        with their worker, and another program could share the port unnoticed.
        """
        backlog = [BACKLOG] if sys.platform.startswith(("linux", "freebsd")) else []
        self._shd = SocketHolder(self._listener.detach(), False, *backlog)  # type: ignore[call-arg, assignment]


def _make_room_for_connections() -> int:
    """Raise the limit on open files as far as needed and allowed. Returns how many then fit."""
    wanted = MAX_CONNECTIONS * FILES_PER_CONNECTION
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return MAX_CONNECTIONS
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    return soft // FILES_PER_CONNECTION
