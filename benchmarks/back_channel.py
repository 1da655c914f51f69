"""One logout to many apps over SOAP, each of which takes its time."""

import contextlib
import time

import msgspec
from lxml import etree

from benchmarks.clients import Sp
from benchmarks.rounds import SETTLING, signed_in
from benchmarks.servers import Lastcall
from tests.kit import saml_wire as wire
from tests.kit.saml_messages import message, status

DELAY = 0.1


class Fanout(msgspec.Struct):
    """Each list has an entry for each logout. Times count from the user's request."""

    apps: int
    all_answered_ms: list[float] = []
    user_answered_ms: list[float] = []
    cpu_ms: list[float] = []


class SoapSp(Sp):
    """It answers at a port of its own. What it receives is verified once the clock has stopped."""

    def __init__(self, number: int) -> None:
        self.received: list[etree._Element] = []
        self.answered_at = 0.0
        super().__init__(f"-soap{number}", slo=("soap",))

    def answer_soap(self, envelope: bytes) -> bytes:
        ready_at = time.perf_counter() + DELAY
        request = wire.one(etree.fromstring(envelope), "s:Body/p:LogoutRequest")
        self.received.append(request)
        about = {"InResponseTo": request.get("ID")}
        xml = wire.sign(
            message("LogoutResponse", self.id, time.time(), status(), **about), self.key
        )
        time.sleep(max(ready_at - time.perf_counter(), 0))
        self.answered_at = time.perf_counter()
        return wire.envelope(xml)


def fan_out(lastcall: Lastcall, apps: int, logouts: int) -> Fanout:
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(contextlib.closing(Sp("-first")))
        others = [stack.enter_context(contextlib.closing(SoapSp(n))) for n in range(apps)]
        lastcall.trust([sp.metadata for sp in (first, *others)])
        figures = Fanout(apps)
        for _ in range(logouts):  # With no warm-up: the first has to connect and start threads.
            _log_out(lastcall, first, others, figures)
        return figures


def _log_out(lastcall: Lastcall, first: Sp, others: list[SoapSp], figures: Fanout) -> None:
    user = signed_in(lastcall, "user1", [first, *others])
    old_cookies = dict(user.cookies)

    cpu, started = lastcall.cpu_seconds(), time.perf_counter()
    user.log_out()
    figures.user_answered_ms.append(1000 * (time.perf_counter() - started))
    figures.all_answered_ms.append(1000 * (max(sp.answered_at for sp in others) - started))
    time.sleep(SETTLING)
    figures.cpu_ms.append(1000 * (lastcall.cpu_seconds() - cpu))

    for sp in others:
        while sp.received:
            user.idp.check_signature(request := sp.received.pop())
            user.note_told(sp, request, f"{sp.url}/soap")
    user.check_all_told()
    user.check_signed_out(old_cookies)
