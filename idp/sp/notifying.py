"""Tells the application's other parts of a logout, in the formats of Shibboleth's <Notify>."""

from collections.abc import Callable, Sequence
from typing import Literal

from lxml.builder import ElementMaker

from idp.common import urls
from idp.common.errors import Problem
from idp.common.outbound import Client
from idp.crypto.xmlsecurity.parsing import parse, serialise
from idp.protocols.saml.wire import soap
from idp.sp.sessions import Identity
from idp.sp.site import logger

NAMESPACE = "urn:mace:shibboleth:2.0:sp:notify"

Scope = Literal["local", "global"]
Callback = Callable[[Identity, Scope], object]

_notify = ElementMaker(namespace=NAMESPACE, nsmap={None: NAMESPACE})


class Notifier:
    def __init__(self, client: Client, front: Sequence[str], back: Sequence[str]) -> None:
        for url in (*front, *back):
            urls.check_registrable(url)
        self.callbacks: list[Callback] = []
        self.front = list(front)
        self._back = list(back)
        self._client = client

    @property
    def needs_browser(self) -> bool:
        """Whether the front channel is the only way in which the application is told."""
        return bool(self.front) and not (self._back or self.callbacks)

    def tell(self, ended: Sequence[Identity], scope: Scope) -> bool:
        """Run the callbacks and the back channels. A failure stops no other, and returns False."""
        outcomes = [_call(each, identity, scope) for identity in ended for each in self.callbacks]
        outcomes += [self._post(url, ended, scope) for url in (self._back if ended else ())]
        return all(outcomes)

    def _post(self, url: str, ended: Sequence[Identity], scope: Scope) -> bool:
        ids = (_notify.SessionID(identity.session_id) for identity in ended)
        body = soap.wrap(serialise(_notify.LogoutNotification(*ids, type=scope)))
        try:
            answer = self._client.request(url, body, {"Content-Type": soap.CONTENT_TYPE})
            is_fault = answer.body.strip() and parse(answer.body.strip()).findall(
                "{*}Body/{*}Fault"
            )
            if not 200 <= answer.status < 300 or is_fault:
                raise Problem(f"It answered with a fault, or with HTTP {answer.status}.")
        except Problem as problem:
            logger.warning("%s was not notified. %s", urls.origin(url), problem.cause)
            return False
        return True


def _call(callback: Callback, identity: Identity, scope: Scope) -> bool:
    try:
        callback(identity, scope)
    except Exception:
        logger.exception("A logout callback failed")
        return False
    return True
