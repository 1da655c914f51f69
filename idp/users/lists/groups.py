"""Groups: a list of them in one cell, and the entries that a directory keeps for them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from idp.users.directory import MAX_ATTRIBUTE_VALUES
from idp.users.lists.records import Notes, Record, Table

_DN = re.compile(r'"?(cn|ou|uid|dc|o)\s*=', re.IGNORECASE)
_PEOPLE = {"person", "organizationalperson", "inetorgperson", "user", "posixaccount", "account"}
_GROUPS = {"group", "groupofnames", "groupofuniquenames", "groupofmembers", "posixgroup"}
# In Active Directory these are persons too.
_NOT_USERS = {"computer", "contact"}


def split(cell: str) -> list[str]:
    """A comma separates groups only where nothing else does, and never within a DN."""
    cell = re.sub(r"^[\[{](.*)[\]}]$", r"\1", cell)  # An array, from JSON or PostgreSQL.
    parts = re.split(r"(?<!\\)[;|\n]", cell)
    if len(parts) == 1 and not _DN.match(cell):
        parts = cell.split(",")
    # A DN ends with its domain components, so whatever else follows them begins the next.
    marked = (
        re.sub(r'(?i)(\bdc=[\w-]+"?)(?:, *| +)(?! |dc=|[oc]=)', "\\1\n", part) for part in parts
    )
    names = (name.strip().strip('"') for part in marked for name in part.split("\n"))
    return [name for name in names if name]


def own_names(dns: Iterable[str], notes: Notes) -> dict[str, str]:
    """A name for each group. Namesakes keep their DNs, lest one get the other's rights."""
    names = {dn: _own_name(dn) for dn in dns}
    holders = defaultdict(set)
    for dn, name in names.items():
        holders[name.casefold()].add(_normal(dn))
    for dn, name in names.items():
        if len(holders[name.casefold()]) > 1:
            notes.add("Several groups have one name, so each is called by its DN", repr(name))
            names[dn] = dn
    return names


def users_of(table: Table, notes: Notes) -> Table:
    """Only the users among a directory's entries, with every group that they are in."""
    if table.is_older_export or not any(r.texts("objectclass") for r in table.records):
        return table
    # From a member's DN or uid to the DNs of the groups that list them, or that they list.
    parents: dict[str, list[str]] = defaultdict(list)
    users, group_dns = [], []
    for record in table.records:
        classes = {name.lower() for cell in record.texts("objectclass") for name in split(cell)}
        dn = _dn_of(record)
        if classes & _GROUPS:
            group_dns.append(dn)
            parents[_normal(dn)] += _values(table, record, "memberof")
            for member in _values(table, record, "member", "uniquemember", "memberuid"):
                parents[_normal(member)].append(dn)
            for number in record.texts("gidnumber"):
                parents[f"gid {number}"].append(dn)
        is_named = record.texts("uid", "samaccountname", "userprincipalname", "username", "mail")
        is_user = classes & _PEOPLE if classes else is_named or table.has_cells
        if is_user and not classes & _NOT_USERS:
            users.append(record)
        elif not classes & _GROUPS:
            notes.add("Entries that are not users are left out", record.place.lower())
    if not group_dns:
        return replace(table, records=users)
    users = [_with_groups(table, user, parents) for user in users]
    headings = [*table.headings, "memberOf"]
    return replace(table, headings=headings, records=users, groups=tuple(group_dns))


def _with_groups(table: Table, user: Record, parents: dict[str, list[str]]) -> Record:
    keys = [_normal(_dn_of(user)), *map(_normal, user.texts("uid"))]
    keys += [f"gid {number}" for number in user.texts("gidnumber")]
    waiting = _values(table, user, "memberof")
    waiting += [dn for key in keys if key for dn in parents.get(key, [])]
    found: dict[str, str] = {}
    for dn in waiting:  # It grows as groups within groups are found.
        if len(found) > MAX_ATTRIBUTE_VALUES:
            break  # The user will be refused.
        if (key := _normal(dn)) not in found:
            found[key] = dn
            waiting += parents.get(key, [])
    return replace(user, fields=[*user.fields, *(("memberOf", dn) for dn in found.values())])


def _values(table: Table, record: Record, *headings: str) -> list[str]:
    values = record.texts(*headings)
    return [each for cell in values for each in split(cell)] if table.has_cells else values


def _dn_of(record: Record) -> str:
    return next(iter(record.texts("dn", "distinguishedname")), "")


def _normal(dn: str) -> str:
    bare = re.sub(r"#'[01]*'B$", "", dn)  # RFC 4517 §3.3.21: a uniqueMember may end so.
    return ",".join(part.strip() for part in bare.replace("\\2C", "\\,").split(",")).casefold()


def _own_name(dn: str) -> str:
    """The value of the first component, with its escapes undone (RFC 4514 §2.4)."""
    if not _DN.match(dn) or not (value := re.match(r"[^=]*=((?:\\.|[^,\\])+)", dn)):
        return dn
    unescaped = re.sub(
        rb"\\([0-9A-Fa-f]{2})|\\+(.)",  # csvde doubles the backslash.
        lambda match: match[2] or bytes.fromhex(match[1].decode()),
        value[1].encode(),
    )
    return unescaped.decode(errors="replace").strip()
