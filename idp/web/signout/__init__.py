"""Signing out, as the user sees it.

`triggers` has the ways in for every protocol, and `confirmation` asks the user if need be.
`progress` and `visits` take the browser to each app, and `status` shows the outcome.
"""

from idp.web.signout.progress import CONFIRM, follow
from idp.web.signout.triggers import (
    Question,
    answer_at_once,
    ask,
    ask_unverified,
    came_back,
    carry_out,
    resume,
    sent_back_by,
    unfinished,
    until_replied,
)

__all__ = [
    "CONFIRM",
    "Question",
    "answer_at_once",
    "ask",
    "ask_unverified",
    "came_back",
    "carry_out",
    "follow",
    "resume",
    "sent_back_by",
    "unfinished",
    "until_replied",
]
