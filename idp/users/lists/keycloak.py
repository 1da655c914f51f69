"""Keycloak's JSON: a realm, one of its users files, or the list that its admin API gives."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from idp.common.errors import Problem, excerpt
from idp.users import hashes
from idp.users.lists.columns import AS_ATTRIBUTE, Meaning, by_heading, spelling
from idp.users.lists.records import Notes, Record, Table

# Users can often edit their own attributes there, and so must not get these through them.
_RESERVED = ("groups", "uid", "mail", "givenname", "sn")


class _User(msgspec.Struct, rename="camel"):
    username: str
    id: str | None = None
    enabled: bool | str | int | None = False  # As Keycloak itself reads a user without it.
    email: str | None = None
    email_verified: bool | None = None
    first_name: str | None = None
    last_name: str | None = None
    attributes: dict[str, list[str | None] | str] | None = None
    groups: list[str] | None = None
    credentials: list[dict[str, Any]] = []
    required_actions: list[str] = []
    realm_roles: list[str] = []
    client_roles: dict[str, Any] = {}
    service_account_client_id: str | None = None


def is_json(content: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', content) is not None


def read(content: str, notes: Notes) -> Table:
    try:
        listed = _users_in(msgspec.json.decode(content))
    except (msgspec.DecodeError, RecursionError) as error:
        raise Problem(f"The file is not valid JSON: {error}.") from error
    records = []
    for number, each in enumerate(listed, 1):
        try:
            user = msgspec.convert(each, _User)
        except msgspec.ValidationError as error:
            records.append(Record(f"User {number}", [], f"It is not a Keycloak user: {error}."))
            continue
        if user.service_account_client_id:
            notes.add("Service accounts are left out", excerpt(user.username))
        else:
            records.append(Record(f"User {number}", list(_fields(user, notes))))
    return Table("Keycloak's JSON", [], records)


def is_credential(text: str) -> bool:
    """Or any other JSON, which is no password either."""
    return bool(re.match(r'[\[{\s]+\\*"\w+\\*"\s*:', text))


def as_hash(text: str) -> str:
    """A credential, in the form in which other software writes the same hash."""
    try:
        credential = msgspec.json.decode(text)
        if isinstance(credential, list):
            (credential,) = (each for each in credential if each["type"] == "password")
        parts = dict(credential)
        for name in ("secretData", "credentialData"):
            nested = credential.get(name) or {}
            parts |= msgspec.json.decode(nested) if isinstance(nested, str) else nested
        algorithm, rounds = str(parts["algorithm"]), parts["hashIterations"]
        key = parts.get("hashedSaltedValue") or parts["value"]
        if algorithm == "bcrypt":  # From a much used extension.
            return f"{{bcrypt}}{key}"
        salted = f"{parts['salt'].rstrip('=')}${key.rstrip('=')}"
        if algorithm == "argon2":
            given = {name: values[0] for name, values in parts["additionalParameters"].items()}
            version = {"1.3": 19, "1.0": 16}[given["version"]]
            costs = f"m={given['memory']},t={rounds},p={given['parallelism']}"
            return f"$argon2{given['type']}$v={version}${costs}${salted}"
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise hashes.UnknownHash("JSON that is not a whole Keycloak credential") from error
    if algorithm not in ("pbkdf2", "pbkdf2-sha256", "pbkdf2-sha512"):
        raise hashes.UnknownHash(f"a Keycloak credential made by {excerpt(algorithm, 40)}")
    return f"${algorithm}${rounds}${salted}"


def _users_in(document: Any) -> list[Any]:
    items = document if isinstance(document, list) else [document]
    realms = [each for each in items if isinstance(each, dict) and each.keys() & {"realm", "users"}]
    if not realms:
        return items
    filled = [realm for realm in realms if realm.get("users")]
    if len(filled) > 1:
        raise Problem(
            f"The file holds the users of {len(filled)} realms.",
            "Export one: kc.sh export --realm NAME --file FILE",
        )
    if not filled or not isinstance(filled[0]["users"], list):
        raise Problem(
            "This realm's file holds no users.",
            "Import the REALM-users-0.json beside it, or export with --users realm_file.",
        )
    return filled[0]["users"]


def _fields(user: _User, notes: Notes) -> Iterator[tuple[str, str]]:
    name = user.username if user.username.isprintable() else excerpt(user.username)
    yield "username", user.username
    yield "enabled", "" if user.enabled is None else str(user.enabled)
    details = {
        "id": user.id,
        "email": user.email,
        "firstName": user.first_name,
        "lastName": user.last_name,
    }
    yield from ((heading, value) for heading, value in details.items() if value)
    if user.email and user.email_verified is False:
        notes.add("Keycloak had not verified the e-mail address of", name)

    if user.groups is not None:
        yield "groups", ""
    for path in user.groups or []:  # A member of /staff/it is one of /staff too.
        steps = path.strip("/").split("/")
        yield from (("groups", "/".join(steps[: depth + 1])) for depth in range(len(steps)))
    if user.client_roles or any(not r.startswith("default-roles-") for r in user.realm_roles):
        notes.add("Roles are left out, and grant nothing")

    for attribute, values in (user.attributes or {}).items():
        column = by_heading(attribute)
        if column.meaning not in (Meaning.ATTRIBUTE, Meaning.FLAG) or (
            spelling(attribute).casefold() in _RESERVED
        ):
            notes.add("Custom attributes with a meaning here are left out", excerpt(attribute))
            continue
        for value in [values] if isinstance(values, str) else values:
            yield AS_ATTRIBUTE + spelling(attribute), value or ""

    for credential in user.credentials:
        if credential.get("type", "password") != "password":
            notes.add("Second factors are left out, and must be set up again by", name)
        elif credential.keys() & {"secretData", "hashedSaltedValue"}:
            yield "password", msgspec.json.encode(credential).decode()
        elif isinstance(credential.get("value"), str):
            yield "password", credential["value"]
    if "UPDATE_PASSWORD" in user.required_actions or any(
        credential.get("temporary") for credential in user.credentials
    ):
        notes.add("Nothing here forces a change of the temporary password of", name)
