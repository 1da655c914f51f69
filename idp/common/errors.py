"""Failures that are somebody's to fix, and are therefore reported without a traceback."""


class Problem(Exception):
    """What went wrong, which anyone may read, and the remedy, which is for the administrator."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy


class Unavailable(Problem):
    """Something that we depend on cannot answer now. Nothing follows from that."""


class Missing(Problem):
    """What was named does not exist."""


class Refusal(Problem):
    """A request that is discarded. It changes nothing, and gets no answer in its own protocol."""

    def __init__(self, cause: str, remedy: str = "", status: int = 400) -> None:
        super().__init__(cause, remedy)
        self.status = status


def excerpt(text: object, length: int = 200) -> str:
    """Quote foreign text in a message: short, and with no control character left in it."""
    whole = str(text)
    return repr(whole if len(whole) <= length else whole[:length] + "...")
