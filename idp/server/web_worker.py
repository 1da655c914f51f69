"""One web worker: granian for HTTP, threads for the application, and a delivery worker."""

import asyncio
import contextlib
import multiprocessing
import os
import resource
import signal
import socket
import sys

from flask import Flask
from granian import loops
from granian.constants import HTTPModes, Interfaces
from granian.http import HTTP1Settings
from granian.log import LogLevels
from granian.net import SocketHolder  # type: ignore[attr-defined]
from granian.server.embed import Server

from idp.core import Core
from idp.logout.worker import Worker
from idp.server import memory
from idp.server.gateway import Gateway
from idp.server.listening import BACKLOG
from idp.server.supervisor import SIGNALS, STOP_TIME_LIMIT

MAX_CONNECTIONS = 4096
# A connection may spool a body to a file. As many again are left for the store and deliveries.
FILES_PER_CONNECTION = 4
MAX_HEAD_SIZE = 80 * 1024  # The longest address, and a browser's usual headers.
# Seconds for a request's line and headers to arrive. An idle connection is kept as long.
HEAD_TIME_LIMIT = 10
# Seconds for requests to finish after SIGTERM. The rest of STOP_TIME_LIMIT is for deliveries.
DRAIN_TIME_LIMIT = 15
STUCK_TIME_LIMIT = 30


def run(core: Core, app: Flask, listener: socket.socket) -> None:
    gateway = Gateway(app, core.settings.server.threads, app.config["MAX_CONTENT_LENGTH"])
    loop = loops.get("auto")
    told_to_stop = asyncio.Event()
    for number in SIGNALS:
        loop.add_signal_handler(number, told_to_stop.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)

    deliveries = Worker(core.engine)
    deliveries.start()
    loop.run_until_complete(_serve(gateway, listener, told_to_stop))
    deliveries.stop()
    core.close()  # It waits for the deliveries that have begun.


async def _serve(gateway: Gateway, listener: socket.socket, told_to_stop: asyncio.Event) -> None:
    server = _Granian(gateway, listener)
    serving = asyncio.create_task(server.serve())
    while not (told_to_stop.is_set() or serving.done() or _is_orphan()):
        # Nothing handles the alarm, so the kernel ends a worker that fails to come back here.
        signal.alarm(STUCK_TIME_LIMIT)
        memory.release_unused()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(told_to_stop.wait(), 1)
    signal.alarm(STOP_TIME_LIMIT)
    server.stop()  # type: ignore[no-untyped-call]
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(DRAIN_TIME_LIMIT):
            await asyncio.shield(serving)
            await gateway.finish()


def _is_orphan() -> bool:
    supervisor = multiprocessing.parent_process()
    return supervisor is None or supervisor.pid != os.getppid()


class _Granian(Server):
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
