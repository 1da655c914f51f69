"""Single sign-on sessions, and the index of the apps that take part in each."""

from idp.sessions.index import SessionEnded, Sessions
from idp.sessions.session import Authentication, Participant, Session

__all__ = ["Authentication", "Participant", "Session", "SessionEnded", "Sessions"]
