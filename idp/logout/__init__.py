"""The logout engine. Every ending of a session passes through it, and it names no protocol."""

from idp.logout.adapter import Adapter, Channels, Notification
from idp.logout.delivery import Outcome, Result, State
from idp.logout.engine import NOBODY, Engine, Initiators, UserAgent
from idp.logout.record import Cause, Logout, ReturnTarget

__all__ = [
    "NOBODY",
    "Adapter",
    "Cause",
    "Channels",
    "Engine",
    "Initiators",
    "Logout",
    "Notification",
    "Outcome",
    "Result",
    "ReturnTarget",
    "State",
    "UserAgent",
]
