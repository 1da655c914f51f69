"""What the directory says of one person."""

from dataclasses import dataclass

from idp.users.directory import Attributes


@dataclass(frozen=True, kw_only=True)
class Person:
    dn: str
    # It outlasts a change of name, and a later holder of the name has another.
    id: str
    # What `id` is the digest of: the value of the id attribute, in hex.
    directory_id: str
    name: str
    attributes: Attributes
    # Also when the account has expired, or is not valid yet.
    disabled: bool
    # 0 if the directory does not say, or wants the password changed.
    password_set_at: float
    # The attributes that the bind account may not read, and whether access depends on one.
    unreadable: tuple[str, ...]
    is_in_doubt: bool

    @property
    def may_sign_in(self) -> bool:
        return not self.disabled and not self.is_in_doubt


@dataclass(frozen=True)
class Lockout:
    """The directory locks an account after `threshold` wrong passwords.

    It counts them for as long as each follows the last within `seconds`.
    """

    threshold: int
    seconds: int
    # How many it has counted already, from whatever source.
    failures: int = 0
    # The policy cannot be read, so this is a strict one in its place.
    is_assumed: bool = False


class StalePassword(Exception):
    """The password is right, but the directory takes it only for setting a new one."""

    def __init__(self, *, has_expired: bool) -> None:
        self.has_expired = has_expired
