"""The socket that all web workers share. Connections wait in it while a worker is replaced."""

import socket

from idp.common.errors import Problem

BACKLOG = 2048


def listen(host: str, port: int) -> socket.socket:
    is_ipv6 = ":" in host
    try:
        listener = socket.create_server(
            (host, port),
            family=socket.AF_INET6 if is_ipv6 else socket.AF_INET,
            backlog=BACKLOG,
            dualstack_ipv6=is_ipv6 and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise Problem(
            f"Cannot listen on {host}:{port}: {cause}.", "Choose another address or port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener
