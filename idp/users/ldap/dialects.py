"""What must be asked in one way of Active Directory, and in another of any other directory.

An instance lasts for one connection.
"""

import contextlib
import re
from functools import cached_property

from idp.common.clock import DAY, MINUTE
from idp.config.settings import LdapSettings
from idp.users.ldap import status
from idp.users.ldap.connection import Connection, escaped
from idp.users.ldap.entry import (
    TICKS_PER_SECOND,
    Entry,
    components,
    domain_of,
    from_filetime,
    from_generalized_time,
)
from idp.users.ldap.person import Lockout

# The lowest threshold that is in common use, and Windows's usual window.
ASSUMED_LOCKOUT = 3, 30 * MINUTE

_GROUP_CLASSES = ("groupOfNames", "groupOfUniqueNames", "posixGroup", "group")
_ANY_GROUP = f"(|{''.join(f'(objectClass={name})' for name in _GROUP_CLASSES)})"
_IN_CHAIN = "1.2.840.113556.1.4.1941"  # MS-ADTS §3.1.1.3.4.4.3

# The DNs of a person's groups, and the attributes that may hide some more.
Membership = tuple[list[str], list[str]]


class Standard:
    # What the methods need of a person's entry.
    attributes: tuple[str, ...] = ("objectClass", "memberOf", "pwdFailureTime")

    def __init__(self, connection: Connection, settings: LdapSettings) -> None:
        self.connection = connection
        self._settings = settings
        self._group_base = settings.group_base_dn or settings.base_dn
        self._top = domain_of(settings.base_dn)

    def find(self, login: str, wanted: list[str]) -> list[Entry]:
        query = self._settings.user_filter.replace("{name}", escaped(login))
        return self.connection.search(self._settings.base_dn, query, wanted)

    def is_hidden(self, entry: Entry, rule: status.Rule) -> bool:
        """For an attribute that the entry came without."""
        classes = [name.lower() for name in entry.values("objectClass")]
        if classes and rule.object_class and rule.object_class.lower() not in classes:
            return False
        return self.connection.is_withheld(entry.dn, rule.attribute, rule.example)

    def groups(self, entry: Entry, name: str) -> Membership:
        if not (template := self._settings.group_filter):
            return self._listed_groups(entry)
        values = {"dn": entry.dn, "name": name}
        query = re.sub(r"\{(dn|name)\}", lambda field: escaped(values[field[1]]), template)
        return self._groups_matching(query), self._hidden_in_groups

    def lockout(self, entry: Entry | None, now: float) -> Lockout | None:
        """Only the server's own settings say which policy applies, so this is the strictest."""
        wanted = ["pwdMaxFailure", "pwdFailureCountInterval"]
        query = "(&(objectClass=pwdPolicy)(pwdLockout=TRUE))"
        policies = self.connection.search_if_allowed(self._top, query, wanted)
        if not (policies := [each for each in policies if each.number(wanted[0])]):
            return None
        threshold = min(each.number(wanted[0]) or 0 for each in policies)
        # With no interval, it counts each failure until the next success.
        interval = max(each.number(wanted[1]) or float("inf") for each in policies)
        failures = 0
        for value in entry.values("pwdFailureTime") if entry else ():
            with contextlib.suppress(ValueError):
                failures += now - from_generalized_time(value) <= interval
        return Lockout(threshold, int(min(interval, DAY)), failures)

    def _listed_groups(self, entry: Entry) -> Membership:
        listed = entry.dns("memberOf")
        is_hidden = not listed and self.connection.is_withheld(entry.dn, "memberOf", entry.dn)
        return listed, ["memberOf"] * is_hidden

    def _groups_matching(self, query: str) -> list[str]:
        return [group.dn for group in self.connection.search(self._group_base, query)]

    @cached_property
    def _hidden_in_groups(self) -> list[str]:
        """A search by an attribute that is hidden succeeds, and finds nothing."""
        names = re.findall(r"\(([\w-]+)[^()]*\{(?:dn|name)\}", self._settings.group_filter)
        groups = self.connection.search_if_allowed(self._group_base, _ANY_GROUP, names)
        unseen = [name for name in names if not any(group.raw(name) for group in groups)]
        return [name for name in unseen if groups and self._is_hidden_in(groups[0], name)]

    def _is_hidden_in(self, group: Entry, attribute: str) -> bool:
        return self.connection.is_withheld(group.dn, attribute, "cn=nobody")


class ActiveDirectory(Standard):
    """It answers a comparison with a hidden attribute as it does one with an absent attribute."""

    attributes = (
        *("memberOf", "objectSid", "primaryGroupID"),
        *("badPwdCount", "badPasswordTime", "msDS-ResultantPSO"),
    )

    def __init__(self, connection: Connection, settings: LdapSettings) -> None:
        super().__init__(connection, settings)
        self._primary_groups: dict[str, list[str]] = {}

    def find(self, login: str, wanted: list[str]) -> list[Entry]:
        if not self._settings.is_active_directory:
            return super().find(login, wanted)
        domain, backslash, account = login.partition("\\")
        if backslash:
            is_ours = domain.casefold() in (self._dns_name, self._netbios_name)
            return super().find(account, wanted) if is_ours else []
        if "@" not in login:
            return super().find(login, wanted)
        # MS-ADTS §5.1.1.1.1: a userPrincipalName comes before the account's name at the domain.
        query = f"(&{self._settings.anybody}(userPrincipalName={escaped(login)}))"
        account, _, domain = login.rpartition("@")
        return self.connection.search(self._settings.base_dn, query, wanted) or super().find(
            account if domain.casefold() == self._dns_name else login, wanted
        )

    def is_hidden(self, entry: Entry, rule: status.Rule) -> bool:
        return rule in status.ACTIVE_DIRECTORY

    def lockout(self, entry: Entry | None, now: float) -> Lockout | None:
        """The fine-grained policy that applies to the user, or else the domain's."""
        own = entry.dns("msDS-ResultantPSO") if entry else []
        wanted = [
            f"{'msDS-' * bool(own)}{n}" for n in ("lockoutThreshold", "lockoutObservationWindow")
        ]
        policy = self.connection.read(own[0] if own else self._top, wanted) or Entry("", {})
        threshold, ticks = map(policy.number, wanted)
        if threshold == 0:
            return None
        if threshold is None or ticks is None:
            (threshold, seconds), is_assumed = ASSUMED_LOCKOUT, True
        else:
            seconds, is_assumed = min(max(abs(ticks) // TICKS_PER_SECOND, 1), 365 * DAY), False
        is_recent = entry and now - from_filetime(entry.number("badPasswordTime") or 0) <= seconds
        failures = entry.number("badPwdCount") if entry and is_recent else 0
        return Lockout(threshold, seconds, failures or 0, is_assumed)

    def _listed_groups(self, entry: Entry) -> Membership:
        listed, hidden = entry.dns("memberOf"), list[str]()
        # The groups' side of the link shows whether there really are none.
        if not listed and (self._has_group_with(escaped(entry.dn)) or not self._shows_members):
            hidden.append("memberOf")
        if not self._settings.is_active_directory:
            return listed, hidden
        hidden += [name for name in ("objectSid", "primaryGroupID") if not entry.raw(name)]
        hidden += ["member"] * (not self._shows_members)
        return [*listed, *self._containing(entry.dn), *self._primary(entry)], hidden

    def _containing(self, dn: str) -> list[str]:
        return self._groups_matching(f"(member:{_IN_CHAIN}:={escaped(dn)})")

    def _primary(self, entry: Entry) -> list[str]:
        """With the groups that contain it. Neither `member` nor `memberOf` has this link."""
        domain, number = entry.first("objectSid").rpartition("-")[0], entry.number("primaryGroupID")
        if not domain or number is None:
            return []
        sid = f"{domain}-{number}"
        if sid not in self._primary_groups:
            found = [g.dn for g in self.connection.search(self._top, f"(objectSid={escaped(sid)})")]
            self._primary_groups[sid] = found + [dn for g in found for dn in self._containing(g)]
        return self._primary_groups[sid]

    def _is_hidden_in(self, group: Entry, attribute: str) -> bool:
        return attribute.lower() == "member" and not self._shows_members

    @cached_property
    def _shows_members(self) -> bool:
        """Every domain has groups with members, such as its administrators."""
        return self._has_group_with("*")

    def _has_group_with(self, member: str) -> bool:
        query = f"(&(objectCategory=group)(member={member}))"
        return bool(self.connection.search_if_allowed(self._top, query))

    @cached_property
    def _dns_name(self) -> str:
        return ".".join(value for _, value in components(self._top)).casefold()

    @cached_property
    def _netbios_name(self) -> str | None:
        root = self.connection.read("", ["configurationNamingContext"])
        for context in root.dns("configurationNamingContext") if root else ():
            base, query = f"CN=Partitions,{context}", f"(nCName={escaped(self._top)})"
            for found in self.connection.search_if_allowed(base, query, ["nETBIOSName"]):
                return found.first("nETBIOSName").casefold()
        return None
