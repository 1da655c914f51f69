"""The logout engine. Every ending of a session passes through it, and it names no protocol."""

from idp.logout.adapter import Adapter, Channels, Notice
from idp.logout.delivery import Outcome, Result, State
from idp.logout.engine import NOBODY, Departures, Engine, Escort
from idp.logout.record import Cause, Logout, Onward

__all__ = [
    "NOBODY",
    "Adapter",
    "Cause",
    "Channels",
    "Departures",
    "Engine",
    "Escort",
    "Logout",
    "Notice",
    "Onward",
    "Outcome",
    "Result",
    "State",
]
