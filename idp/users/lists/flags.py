"""The ways in which a file says that an account is disabled."""

import contextlib
import re
from collections.abc import Callable
from datetime import UTC, datetime

from idp.common.clock import DAY
from idp.users.lists.records import plain

# Given a value and the time, it says whether the account is disabled.
# It raises ValueError for a value that it cannot read.
Flag = Callable[[str, float], bool]

_YES = r"\$?true|t|yes|y|on|1(\.0)?|wahr|ja|j|vrai|oui|verdadero|s[ií]"
_NO = r"\$?false|f|no|n|off|0(\.0)?|falsch|nein|faux|non|falso"
_OPEN = r"enabled?|activ(e|ated|o|é)|aktiv(iert)?|actif|habilitado|allow(ed)?|valid|approved"
_SHUT = (
    r"disabled?|inactiv(e|o)|deactiv(e|ated)|suspend(ed)?|lock(ed)?(out)?|block(ed)?|banned"
    r"|archived|(soft)?deleted|expired|terminated|deprovisioned|revoked|denied|closed|frozen|retired"
    r"|deaktiviert|gesperrt|inaktiv|d[ée]sactiv[ée]|inactif|bloqu[ée]|deshabilitado|bloqueado"
)
_SUBJECT = (
    r"(is|ad|ldap|ns|msds|dspwp|inet|account|acct|user|login|logon|signin|credentials?|konto|flag)*"
)

_ACCOUNTDISABLE = 2  # MS-ADTS §2.2.16
_FILETIME_EPOCH = -11_644_473_600  # 1601-01-01


def for_heading(heading: str) -> Flag | None:
    word = re.sub(r"\([^()]*\)|\?", "", plain(heading))
    for pattern, flag in _HEADINGS.items():
        if re.fullmatch(f"{_SUBJECT}({pattern}){_SUBJECT}", word):
            return flag
    return None


def is_status(value: str) -> bool:
    return _is(f"{_OPEN}|{_SHUT}", value)


def enabled(value: str, now: float) -> bool:
    """An empty cell is unreadable: PowerShell leaves one where it may not read the flag."""
    if _is(_YES, value) or _is(_NO, value):
        return _is(_NO, value)
    return status(value, now)


def disabled(value: str, now: float) -> bool:
    if not value or _is(_NO, value):
        return False
    if _is(_YES, value) or _is(_SHUT, value):
        return True
    raise ValueError


def status(value: str, now: float) -> bool:
    """Only words: systems disagree on what a status of 0 or 1 means."""
    if is_status(value):
        return _is(_SHUT, value)
    raise ValueError


def _new_status(value: str, now: float) -> bool:
    return bool(value) and status(value, now)


def _disabled_since(value: str, now: float) -> bool:
    return not _is(rf"|null|\\n|0+(:0+)*|{_NO}", value)


def _account_control(value: str, now: float) -> bool:
    return bool(int(value.removesuffix(".0"), 0) & _ACCOUNTDISABLE)


def _samba_flags(value: str, now: float) -> bool:
    return "D" in value or "L" in value


def _shadow_expiry(value: str, now: float) -> bool:
    return value not in ("", "-1") and int(value) * DAY <= now


def _expiry(value: str, now: float) -> bool:
    if _is(r"|null|\\n|0|\(?never\)?|9[.,]\d+e\+18", value):
        return False
    if re.fullmatch(r"\d{17,19}", value):  # Active Directory counts in steps of 100 ns.
        return int(value) / 10**7 + _FILETIME_EPOCH <= now
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(re.sub(r"^(\d{8})(?=\d)", r"\1T", value))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() <= now
    # In a local form the day and the month may come in either order. Both must agree.
    if not (parts := re.match(r"(\d\d?)[./-](\d\d?)[./-](\d{4})\b", value)):
        raise ValueError
    first, second, year = map(int, parts.groups())
    today = datetime.fromtimestamp(now, UTC).timetuple()[:3]
    readings = [(year, first, second), (year, second, first)]
    (has_passed,) = {reading <= today for reading in readings if reading[1] <= 12}
    return has_passed


def _is(pattern: str, value: str) -> bool:
    return re.fullmatch(pattern, plain(value)) is not None


_HEADINGS: dict[str, Flag] = {
    rf"{_OPEN}|can(login|logon|signin)|non(locked|expired)|not({_SHUT})": enabled,
    rf"{_SHUT}|not({_OPEN})": disabled,
    r"status|(account|user|lifecycle)state": status,
    r"newstatus": _new_status,
    rf"({_SHUT}|(soft)?deletion|suspension)(at|on|since|date|time|datetime|timestamp)"
    r"(?<!lockouttime)|pwdaccountlockedtime": _disabled_since,
    r"useraccountcontrol|uac": _account_control,
    r"sambaacctflags": _samba_flags,
    r"shadowexpire": _shadow_expiry,
    r"account(expires|expirationdate|expiry)|krbprincipalexpiration|pwdendtime": _expiry,
}
