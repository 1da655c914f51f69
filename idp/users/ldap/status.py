"""Whether an account may be used, and when its password was set, as each directory records it."""

from collections.abc import Callable
from dataclasses import dataclass

from idp.common.clock import DAY
from idp.users.ldap.entry import from_filetime, from_generalized_time

_EPOCH = "19700101000000Z"
_ACCOUNTDISABLE = 2  # MS-ADTS §2.2.16


@dataclass(frozen=True)
class Rule:
    """What one attribute says. Each function raises ValueError for a value that it cannot read."""

    attribute: str
    # Any value of the right syntax, with which to ask whether the attribute is hidden.
    example: str = "0"
    # Whether this value bars the account at this time.
    bars: Callable[[str, float], bool] = lambda value, now: False
    password_set_at: Callable[[str], float] = lambda value: 0
    # Only an entry of this class can have the attribute.
    object_class: str = ""


def _is_true(value: str, now: float) -> bool:
    return value.lower() not in ("false", "no", "off", "0")


def _has_passed(value: str, now: float) -> bool:
    return from_generalized_time(value) <= now


# Every user in Active Directory has these, so one that is missing there is hidden.
ACTIVE_DIRECTORY = (
    Rule("userAccountControl", bars=lambda value, now: bool(int(value) & _ACCOUNTDISABLE)),
    # "Never" is 0, or the largest number there is.
    Rule(
        "accountExpires",
        bars=lambda value, now: int(value) > 0 and from_filetime(int(value)) <= now,
    ),
    Rule("pwdLastSet", password_set_at=lambda value: max(from_filetime(int(value)), 0)),
)

RULES = (
    *ACTIVE_DIRECTORY,
    # OpenLDAP's password policy. Any other time is a lock for wrong passwords, which does not
    # count: a stranger could bring it about.
    Rule("pwdAccountLockedTime", _EPOCH, lambda value, now: value.startswith("00000101")),
    Rule("pwdStartTime", _EPOCH, lambda value, now: not _has_passed(value, now)),
    Rule("pwdEndTime", _EPOCH, _has_passed),
    Rule("pwdChangedTime", _EPOCH, password_set_at=from_generalized_time),
    # RFC 2307, in days. "Never" is -1, or 0.
    Rule(
        "shadowExpire",
        bars=lambda value, now: 0 < int(value) * DAY <= now,
        object_class="shadowAccount",
    ),
    # 389 Directory Server and FreeIPA
    Rule("nsAccountLock", "TRUE", _is_true),
    Rule("krbPrincipalExpiration", _EPOCH, _has_passed, object_class="krbPrincipalAux"),
    Rule(
        "krbLastPwdChange",
        _EPOCH,
        password_set_at=from_generalized_time,
        object_class="krbPrincipalAux",
    ),
    # eDirectory
    Rule("loginDisabled", "TRUE", _is_true),
    Rule("loginExpirationTime", _EPOCH, _has_passed),
)

# A bind account that was set up before these were read may well have no right to them.
OTHER_DATES = (
    *("pwdStartTime", "pwdEndTime", "pwdChangedTime", "shadowExpire"),
    *("krbPrincipalExpiration", "krbLastPwdChange", "loginExpirationTime"),
)
