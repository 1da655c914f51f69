"""The logout engine. Every ending of a session passes through it, and it names no protocol."""

from idp.logout.adapter import Adapter, Channels, Notice
from idp.logout.delivery import Outcome, Result, State
from idp.logout.engine import Engine, Escort
from idp.logout.record import Cause, Logout, Onward

__all__ = [
    "Adapter",
    "Cause",
    "Channels",
    "Engine",
    "Escort",
    "Logout",
    "Notice",
    "Onward",
    "Outcome",
    "Result",
    "State",
]
