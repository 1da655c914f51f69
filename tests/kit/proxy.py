"""An outbound HTTP proxy, and servers with names, all on loopback."""

import contextlib
import select
import socket
import socketserver
import ssl
import threading
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from tests.kit import saml_wire as wire

DOMAIN = "example.test"


def resolve_locally(monkeypatch):
    """Each name under DOMAIN is 127.0.0.1. No other is looked up."""
    resolve = socket.getaddrinfo

    def locally(host, *more, **options):
        host = "127.0.0.1" if host.endswith(f".{DOMAIN}") else host
        assert host.startswith("127."), f"{host} is not on loopback"
        return resolve(host, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", locally)


def trusted_tls(folder, monkeypatch):
    """A server's context for every name under DOMAIN, which the product believes."""
    key, now = wire.key("tls"), datetime.now(UTC)
    name, span = key.certificate.subject, (now - timedelta(1), now + timedelta(1))
    names = x509.SubjectAlternativeName([x509.DNSName(f"*.{DOMAIN}")])
    builder = x509.CertificateBuilder(name, name, key.private.public_key(), 1, *span)
    certificate = builder.add_extension(names, False).sign(key.private, hashes.SHA256())
    (file := folder / "tls.pem").write_bytes(
        certificate.public_bytes(serialization.Encoding.PEM) + key.pem
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(file))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file)
    return context


class Proxy(socketserver.ThreadingTCPServer):
    """Whichever host it is asked for, it connects to that port of 127.0.0.1."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.requests, self.credentials, self.refuses = [], [], False
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()


class _Relay(socketserver.StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        head = [self.rfile.readline()]
        while head[-1].strip():
            head.append(self.rfile.readline())
        method, target, _ = head[0].decode().split()
        self.server.requests.append(f"{method} {target}")
        given = (line.decode().split() for line in head)
        self.server.credentials += [w[-1] for w in given if w[:1] == ["Proxy-Authorization:"]]
        port = urlsplit(f"//{target}" if method == "CONNECT" else target).port
        if self.server.refuses:
            self.wfile.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
            return
        try:
            far = socket.create_connection(("127.0.0.1", port))
        except OSError:
            self.wfile.write(b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n")
            return
        with far, contextlib.suppress(OSError):
            if method == "CONNECT":
                self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            else:
                far.sendall(b"".join(head))
            other = {far: self.connection, self.connection: far}
            while ready := select.select(list(other), [], [], 10)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                other[ready[0]].sendall(data)
