"""A small threaded web server that can be switched off and on again."""

import socket
import threading
from typing import Self

from flask import Flask
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from idp.server.listening import listen

HOST = "127.0.0.1"


class _Quiet(WSGIRequestHandler):
    def log(self, *_: object) -> None:
        """Request lines hold SAML messages, and the audit log says more."""


class Listener:
    """Port 0 picks a free one. The port is taken at once, since addresses go into metadata."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._socket: socket.socket | None = listen(HOST, self._port)
        self._port = self._socket.getsockname()[1]
        self._server: BaseWSGIServer | None = None
        self.url = f"http://{HOST}:{self._port}"

    def serve(self, app: Flask) -> None:
        if self._server:
            return
        with self._socket or listen(HOST, self._port) as bound:
            self._server = make_server(
                HOST, self._port, app, threaded=True, request_handler=_Quiet, fd=bound.fileno()
            )
        self._socket = None
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def stop(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        if self._socket:
            self._socket.close()
        self._server = self._socket = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
