"""Web servers on loopback, and waiting for things to happen."""

import contextlib
import itertools
import os
import socket
import threading
import time

from werkzeug.serving import WSGIRequestHandler, make_server


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Server:
    """Its address is known before it serves, and stays the same across a stop and a start."""

    def __init__(self, host="127.0.0.1"):
        self.host, self.port = host, free_port(host)
        self.url = f"http://{host}:{self.port}"
        self._server = None

    @property
    def is_running(self):
        return self._server is not None

    def start(self, app, ssl_context=None):
        self.app = app
        self._server = make_server(
            self.host, self.port, app, True, request_handler=_Quiet, ssl_context=ssl_context
        )
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None


def _own_ports():
    """Each test process has a range of its own, below the one that connections draw from."""
    first = 20000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12)
    start = os.getpid() % 1000
    return itertools.cycle([first + (start + step) % 1000 for step in range(1000)])


_ports = _own_ports()


def free_port(host="127.0.0.1"):
    for port in itertools.islice(_ports, 1000):
        with contextlib.suppress(OSError), socket.create_server((host, port)):
            return port
    raise AssertionError("There is no free port.")


def accepts(address):
    with socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET) as probe:
        return probe.connect_ex(address) == 0


def wait_until(condition, timeout=20, pause=time.sleep):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"It did not happen within {timeout} s."
        pause(0.05)
    return result
