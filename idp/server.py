"""Runs the application under gunicorn.

Each web worker also runs a delivery worker, and the arbiter watches over the embedded store and
the chores. So there is nothing else to supervise, and gunicorn replaces whichever worker dies.
"""

import socket
from typing import Any

from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter

from idp import audit
from idp.chores import Chores
from idp.core import Core
from idp.errors import Problem
from idp.logout.worker import Worker
from idp.web import create_app


def serve(core: Core, host: str, port: int, workers: int) -> None:
    _check_free(host, port)
    _Supervisor(_Application(core, host, port, workers)).run()


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, core: Core, host: str, port: int, workers: int) -> None:
        self.core = core
        self.chores = Chores(core)
        self._flask = create_app(core)  # Before the fork, so that workers share its memory.
        self._worker: Worker | None = None
        self._options = {
            "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
            "workers": workers,
            "worker_class": "gthread",
            "threads": core.settings.server.threads,
            "limit_request_line": 8190,  # The most there is. Signed Redirect URLs are long.
            "graceful_timeout": 15,
            "control_socket_disable": True,
            "loglevel": "warning",
            "when_ready": self._announce,
            "post_worker_init": self._start_deliveries,
            "on_exit": lambda arbiter: self.chores.stop(),
            "worker_exit": self._finish_deliveries,
        }
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        return self._flask

    def _announce(self, arbiter: Any) -> None:
        audit.record("serving", bind=self._options["bind"], base_url=self.core.settings.base_url)

    def _start_deliveries(self, web_worker: Any) -> None:
        self._worker = Worker(self.core.engine)
        self._worker.start()

    def _finish_deliveries(self, arbiter: Any, web_worker: Any) -> None:
        if self._worker:
            self._worker.stop()


class _Supervisor(Arbiter):  # type: ignore[misc]
    def manage_workers(self) -> None:
        """Called every second, and whenever a child exits."""
        self.app.chores.tend()
        super().manage_workers()


def _check_free(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise cannot_listen(host, port, error) from error


def cannot_listen(host: str, port: int, error: OSError) -> Problem:
    cause = str(error.strerror).partition(" (")[0]
    return Problem(f"Cannot listen on {host}:{port}: {cause}.", "Choose another address or port.")
