"""The logout engine. Every ending of a session passes through it, and it names no protocol."""

from idp.logout.adapter import Adapter, Channels, Notice
from idp.logout.delivery import Outcome, Result, State
from idp.logout.engine import Engine
from idp.logout.record import Cause, Logout, Onward

__all__ = [
    "Adapter",
    "Cause",
    "Channels",
    "Engine",
    "Logout",
    "Notice",
    "Onward",
    "Outcome",
    "Result",
    "State",
]
