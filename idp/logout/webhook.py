"""Tells the operator's webhook of each logout, signed in the Standard Webhooks format."""

import base64
import hmac
import json
from collections.abc import Callable, Sequence

from idp.common.clock import Clock, to_iso
from idp.common.errors import Problem
from idp.common.outbound import Client
from idp.logout.adapter import Adapter, Notification, unwelcome
from idp.logout.delivery import Outcome, Plan, Result
from idp.logout.record import Head
from idp.sessions import Participant

PROTOCOL = "webhook"


def plan(head: Head, participants: Sequence[Participant]) -> Plan:
    event = {
        "type": "logout",
        "timestamp": to_iso(head.started_at),
        "data": {
            "id": head.id,
            "user": head.user,
            "cause": head.cause,
            "initiator": head.initiator or None,
            "apps": list(dict.fromkeys(participant.app for participant in participants)),
        },
    }
    recipient = Participant(
        app="(webhook)",
        app_name="Webhook",
        protocol=PROTOCOL,
        identifiers={"body": json.dumps(event)},
        joined_at=head.started_at,
    )
    return Plan(participant=recipient, back="direct", back_is_proof=True, listed=False)


class WebhookAdapter(Adapter):
    def __init__(self, client: Client, clock: Clock, url: str, secret: Callable[[], bytes]) -> None:
        self._client = client
        self._clock = clock
        self._url = url
        self._secret = secret

    def deliver(self, notification: Notification) -> Outcome:
        if not self._url:
            raise Problem("logout.webhook_url is no longer set.")
        body = notification.participant.identifiers["body"]
        timestamp = str(int(self._clock()))
        signed = f"{notification.logout.id}.{timestamp}.{body}".encode()
        signature = base64.b64encode(hmac.digest(self._key(), signed, "sha256")).decode()
        headers = {
            "Content-Type": "application/json",
            "webhook-id": notification.logout.id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{signature}",
        }
        answer = self._client.request(self._url, body.encode(), headers)
        return Outcome(Result.CONFIRMED) if 200 <= answer.status < 300 else unwelcome(answer)

    def _key(self) -> bytes:
        try:
            return base64.b64decode(self._secret().removeprefix(b"whsec_"), validate=True)
        except ValueError as error:
            raise Problem("config/keys/webhook.secret is not base64.") from error
