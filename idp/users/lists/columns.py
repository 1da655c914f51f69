"""What each column of a user list means."""

import enum
import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from idp.common.errors import Problem, excerpt
from idp.users.lists import flags
from idp.users.lists.records import Table, plain

# No attribute's name has "=", so a heading that begins like this is never one by accident.
AS_ATTRIBUTE = "attribute="


class Meaning(enum.Enum):
    USERNAME = "the user name"
    PASSWORD = "the password, or its hash"
    PLAIN_PASSWORD = "the password"
    PASSWORD_HASH = "the password's hash"
    HASH_FUNCTION = "the function that made the password's hash"
    FLAG = "whether the user is disabled"
    GROUPS = "the groups"
    MEMBER_OF = "the groups, each by its own name"
    ID = "the user's id"
    ADMIN = "whether the user is an administrator"
    FACTORS = "the second factors"
    ATTRIBUTE = "an attribute"
    IGNORE = "left out"


@dataclass(frozen=True)
class Column:
    meaning: Meaning
    # Whatever else it means, its values may go to an attribute.
    attribute: str = ""
    flag: flags.Flag | None = None
    # Its values are taken just as they are.
    is_literal: bool = False


# Only our own export has these, so that no other system's `id` or `admin` grants anything.
OWN = {
    "Lastcall id": Column(Meaning.ID),
    "Lastcall disabled": Column(Meaning.FLAG, flag=flags.disabled),
    "Lastcall administrator": Column(Meaning.ADMIN),
    "Lastcall factors": Column(Meaning.FACTORS),
}
# What `--column HEADING=WORD` may say. Any other word names an attribute.
CHOICES = {
    "username": Column(Meaning.USERNAME),
    "password": Column(Meaning.PASSWORD),
    "plain_password": Column(Meaning.PLAIN_PASSWORD),
    "password_hash": Column(Meaning.PASSWORD_HASH),
    "enabled": Column(Meaning.FLAG, flag=flags.enabled),
    "disabled": Column(Meaning.FLAG, flag=flags.disabled),
    "groups": Column(Meaning.GROUPS, "groups"),
    "id": Column(Meaning.ID),
    "ignore": Column(Meaning.IGNORE),
}
PASSWORDS = (Meaning.PASSWORD, Meaning.PLAIN_PASSWORD, Meaning.PASSWORD_HASH)

# The first of these that a file has is the user name. Those after the first stay attributes too.
_NAMES = (
    *("username", "samaccountname", "login", "loginname", "userlogin", "logonname"),
    *("accountname", "user", "benutzername", "uid", "userprincipalname", "upn", "mail"),
)
_USUAL = {name.lower(): name for name in ("uid", "mail", "cn", "sn", "givenName", "displayName")}
_USUAL |= {"email": "mail"}
_SYNONYMS = {
    **dict.fromkeys(("emailaddress", "primaryemail", "useremail"), "mail"),
    **dict.fromkeys(("surname", "lastname", "familyname"), "sn"),
    "firstname": "givenName",
    "userprincipalname": "userPrincipalName",
    "samaccountname": "sAMAccountName",
}
_MEANINGS = {
    "username": CHOICES["username"],
    r"(user|initial|account)?(password|passwd|pass|pwd|pw)|passwordprofile|passwort|kennwort"
    r"|motdepasse|contraseña": CHOICES["password"],
    r"(password|passwd|pass|pwd|pw)(hash|digest)|(hashed|encrypted|crypted)password"
    r"|hash": CHOICES["password_hash"],
    "passwordhashfunction": Column(Meaning.HASH_FUNCTION),
    "groups": CHOICES["groups"],
    "memberof": Column(Meaning.MEMBER_OF, "groups"),
    # A secret must not become an attribute, which apps and the console may be shown.
    r".*(passw|pwd|secret(?!ar)|nthash|lmhash|credential|principalkey|krb5key|token$|salt$).*"
    r"|userpkcs12|totp.*": CHOICES["ignore"],
    # A directory's own bookkeeping.
    r"(structural)?objectclass|objectcategory|entry(csn|dn)|(creators|modifiers)name"
    r"|(create|modify)timestamp|hassubordinates|subschemasubentry|usn(created|changed)"
    r"|instancetype|dscorepropagationdata": CHOICES["ignore"],
}


def understand(table: Table, chosen: Mapping[str, str]) -> dict[str, Column]:
    """By heading. `chosen` has what the administrator says that some headings mean."""
    columns = {heading: by_heading(heading) for heading in table.headings if heading}
    for heading in columns:
        values = (value for record in table.records for value in record.texts(heading.lower()))
        if is_state_of_account(heading, values):
            columns[heading] = Column(Meaning.FLAG, flag=flags.status)
    if table.is_older_export:
        columns |= {heading: _as_exported(heading) for heading in table.headings[2:]}
    for wanted, word in chosen.items():
        named = [heading for heading in columns if is_called(heading, wanted)]
        if not named:
            raise Problem(f"The file has no column {excerpt(wanted)}.", "Check --column.")
        columns |= {heading: _as_chosen(heading, word) for heading in named}
        if word == "username":
            others = (h for h, c in columns.items() if c.meaning is Meaning.USERNAME)
            columns |= {h: _as_chosen(h, "attribute") for h in others if h not in named}

    if not any(column.meaning is Meaning.USERNAME for column in columns.values()):
        unclaimed = [h for h, column in columns.items() if column.meaning is Meaning.ATTRIBUTE]
        free = [h for h in unclaimed if can_name(h) and not any(is_called(h, w) for w in chosen)]
        if not free:
            raise Problem("No column holds the user name.", "Name one: --column HEADING=username")
        heading = min(free, key=lambda heading: _NAMES.index(_word(heading)))
        columns[heading] = replace(columns[heading], meaning=Meaning.USERNAME)
    return columns


@functools.lru_cache(maxsize=1024)
def by_heading(heading: str) -> Column:
    if heading.lower().startswith(AS_ATTRIBUTE):
        return Column(Meaning.ATTRIBUTE, heading[len(AS_ATTRIBUTE) :], is_literal=True)
    label = _label(heading)
    word = plain(label)
    if own := next((column for name, column in OWN.items() if plain(name) == word), None):
        return own
    if flag := flags.for_heading(label):
        return Column(Meaning.FLAG, flag=flag)
    for pattern, column in _MEANINGS.items():
        if re.fullmatch(pattern, word):
            return column
    return Column(Meaning.ATTRIBUTE, _USUAL.get(word) or _SYNONYMS.get(word) or spelling(label))


def is_state_of_account(heading: str, values: Iterable[str]) -> bool:
    """A "state" is part of an address, unless its values show otherwise."""
    return heading.lower() == "state" and any(map(flags.is_status, values))


def can_name(heading: str) -> bool:
    return _word(heading) in _NAMES


def is_called(heading: str, name: str) -> bool:
    return plain(name) in (plain(heading), plain(_label(heading)))


def spelling(heading: str) -> str:
    """The heading as the name of an attribute."""
    return "".join(heading.split())


def describe(columns: Mapping[str, Column]) -> list[str]:
    """A line for each column that has a meaning, and one for all that are kept or left out."""
    lines: list[str] = []
    kept: list[str] = []
    left_out: list[str] = []
    for heading, column in columns.items():
        shown = heading if heading.isprintable() else excerpt(heading)
        if column.meaning is Meaning.IGNORE:
            left_out.append(shown)
        elif column.meaning is not Meaning.ATTRIBUTE:
            lines.append(f"{shown}: {column.meaning.value}")
        elif column.attribute == spelling(heading) or column.is_literal:
            kept.append(column.attribute if column.attribute.isprintable() else shown)
        else:
            lines.append(f"{shown}: the attribute {column.attribute}")
    groups = {"Attributes of the same name": kept, "Left out": left_out}
    return lines + [f"{title}: {', '.join(names)}" for title, names in groups.items() if names]


def _as_chosen(heading: str, word: str) -> Column:
    if word == "attribute":
        return Column(Meaning.ATTRIBUTE, spelling(_label(heading)), is_literal=True)
    if (
        word == "username"
        and by_heading(heading).meaning is Meaning.ATTRIBUTE
        and can_name(heading)
    ):
        return replace(by_heading(heading), meaning=Meaning.USERNAME)
    return CHOICES.get(word) or Column(Meaning.ATTRIBUTE, word)


def _as_exported(heading: str) -> Column:
    """A database dump can look just like an older export, so a flag in one still disables."""
    flag = flags.for_heading(heading)
    name = _USUAL.get(plain(heading), heading)
    return Column(Meaning.FLAG if flag else Meaning.ATTRIBUTE, name, flag, is_literal=True)


def _word(heading: str) -> str:
    word = plain(_label(heading))
    return plain(_USUAL.get(word) or _SYNONYMS.get(word) or word)


def _label(heading: str) -> str:
    """Google writes "Status [READ ONLY]", and Entra "First name [givenName] Required"."""
    match = re.fullmatch(r"([^\[]+) \[([^\]]*)\](?: Required)?", heading.strip(), re.IGNORECASE)
    if not match:
        return heading
    # In "Block sign in (Yes/No) [accountEnabled]", Yes means the opposite of the property.
    if plain(match[2]) == "accountenabled":
        return "Block sign in"
    is_google = plain(match[2]) in ("required", "readonly", "uploadonly") or " " in match[2]
    return match[1] if is_google else match[2]
