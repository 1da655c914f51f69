"""Which host of an app holds a sign-in.

One entity or client may be registered with addresses on several hosts, such as production and
staging. Each keeps its own sessions, and answers Success for one that it has never heard of.
"""

from collections.abc import Iterable

import msgspec

from idp.apps import App
from idp.common import urls
from idp.sessions import Participant

# The participant's identifier with the addresses to which the sign-in was sent, between spaces.
RECIPIENT = "recipient"


def recipients(participant: Participant) -> list[str]:
    """One that is not on record is an empty address, which could be at any host."""
    return participant.identifiers.get(RECIPIENT, "").split(" ")


def also_sent_to(participant: Participant, url: str) -> Participant:
    """One address is kept for each server. Any port on loopback may be used, so that is one too."""

    def server(url: str) -> object:
        host, port = urls.host_and_port(url)
        return host if urls.is_loopback(host) else (host, port)

    by_server = {server(each): each for each in (url, *recipients(participant))}
    identifiers = participant.identifiers | {RECIPIENT: " ".join(by_server.values())}
    return msgspec.structs.replace(participant, identifiers=identifiers)


def can_end(app: App, logout_url: str, recipient: str, sign_in_urls: Iterable[str]) -> bool:
    """Whether a logout sent to `logout_url` reaches a sign-in that was sent to `recipient`."""
    servers = {urls.host_and_port(url) for url in (*sign_in_urls, recipient) if url}
    if len(servers) <= 1 or app.settings.hosts_share_sessions:
        return True
    told, holder = urls.host_and_port(logout_url), urls.host_and_port(recipient)
    if told in servers:
        return told == holder
    # A back channel often has a port of its own, or a host that takes no sign-ins.
    return told[0] == holder[0] or len({host for host, _ in servers}) == 1
