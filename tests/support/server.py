"""Web servers on loopback that can go down and come back."""

import contextlib
import ipaddress
import socket
import threading
import time

from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

_POLL_SECONDS = 0.01


class Server:
    """Has its address from the start, so that an app can be built around its own URL."""

    def __init__(self, host="127.0.0.1", port=0):
        self._reservation = reserve_port(host, port)
        self.host, self.port = self._reservation.getsockname()
        self.url = f"http://{self.host}:{self.port}"
        self._app = self._listener = None

    def start(self, app=None):
        """Serve `app`, or the one served last."""
        self.stop()
        self._app = app or self._app
        self._listener = _Listener(self.host, self.port, self._app)
        serve = self._listener.serve_forever
        threading.Thread(target=serve, args=(_POLL_SECONDS,), daemon=True).start()
        return self

    def stop(self):
        """Refuse new connections and cut the open ones. The port stays ours."""
        if self._listener:
            self._listener.shutdown()
            self._listener.server_close()
            self._listener.cut_connections()
            self._listener = None

    def close(self):
        self.stop()
        self._reservation.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_):
        pass


class _Listener(ThreadedWSGIServer):
    def __init__(self, host, port, app):
        super().__init__(host, port, app, handler=_QuietHandler)
        self._connections = set()

    def process_request(self, request, client_address):
        self._connections.add(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request):
        self._connections.discard(request)
        super().shutdown_request(request)

    def cut_connections(self):
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


def is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def reserve_port(host, port=0):
    """A socket that is bound but does not listen.

    While it is open, Linux offers the port to no other test process and refuses connections to
    it, yet a server that sets SO_REUSEADDR can listen there.
    """
    if not is_loopback(host):
        raise ValueError(f"{host} is not a loopback address.")
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((host, port))
    return reservation


def free_port(host="127.0.0.1"):
    with reserve_port(host) as reservation:
        return reservation.getsockname()[1]


def wait_until(condition, timeout=10):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"{condition} did not come true within {timeout} s.")
        time.sleep(_POLL_SECONDS)
    return result
