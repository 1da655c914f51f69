"""Persistent NameIDs (Core §8.3.7): ours, and those of the software that a site has moved from.

The others' use of SHA-1 is theirs. It must be repeated exactly, or apps would lose their users.
"""

import base64
import hashlib
from collections.abc import Callable

from idp.common.errors import Problem
from idp.core import Core
from idp.crypto.tokens import keyed_digest
from idp.users import User

SALT_FILE = "persistent.salt"

# The user's identifier at an app, or "" if they lack the attribute that it is made from.
PersistentId = Callable[[User, str], str]


def maker(core: Core) -> PersistentId:
    settings = core.settings.saml
    if settings.persistent_ids == "lastcall":
        secret = core.home.secret("pairwise")
        return lambda user, app_id: keyed_digest(secret, user.id, app_id)
    try:
        salt = base64.b64decode((core.home.keys / SALT_FILE).read_bytes().strip(), validate=True)
    except (OSError, ValueError) as error:
        raise Problem(
            f"saml.persistent_ids needs config/keys/{SALT_FILE}, which is missing or not base64.",
            "Give the salt to `idp keys import`.",
        ) from error

    def inherited(user: User, app_id: str) -> str:
        values = user.values(settings.persistent_id_source)
        if len(values) != 1:
            return ""
        if settings.persistent_ids == "simplesamlphp":
            return _simplesamlphp(salt, core.entity_id, app_id, values[0])
        hashed = hashlib.sha1(f"{app_id}!{values[0]}!".encode() + salt).digest()
        encode = base64.b64encode if settings.persistent_ids == "shibboleth" else base64.b32encode
        return encode(hashed).decode()

    return inherited


def _simplesamlphp(salt: bytes, *parts: str) -> str:
    counted = b"".join(b"%d:%s" % (len(part), part) for part in map(str.encode, parts))
    return hashlib.sha1(b"uidhashbase" + salt + counted + salt).hexdigest()
