"""Logout initiators, after Shibboleth SP's. See docs/reference/flask-extension.md."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, Unpack

from idp.common.errors import Problem, excerpt
from idp.crypto.xmlsecurity import encryption
from idp.protocols.saml.wire import metadata
from idp.protocols.saml.wire.metadata import Endpoint, Party
from idp.protocols.saml.wire.names import Binding
from idp.protocols.wsfed.names import SECEXT
from idp.sp.sessions import Identity
from idp.sp.site import FORM, logger

# On both channels, on neither, or on one.
When = bool | Literal["front", "back"]
RelayState = Literal["store", "cookie", "value"]


class CommonOptions(TypedDict, total=False):
    location: str
    relay_state: RelayState
    signing: When
    encryption: When


class Saml2Options(CommonOptions, total=False):
    outgoing_bindings: Sequence[str]
    post_artifact: bool
    asynchronous: bool
    template: str


@dataclass(frozen=True)
class Options:
    """Every option, with its default."""

    location: str = "/saml/logout"
    relay_state: RelayState = "store"
    signing: When = True
    encryption: When = False
    outgoing_bindings: Sequence[str] = ("redirect", "post", "artifact")
    post_artifact: bool = False
    asynchronous: bool = True
    template: str = FORM

    def __post_init__(self) -> None:
        if not self.location.startswith("/"):
            raise Problem("location is a path that begins with a slash.")
        if self.relay_state not in ("store", "cookie", "value"):
            raise Problem('relay_state must be "store", "cookie" or "value".')
        if not all(
            each in (True, False, "front", "back") for each in (self.signing, self.encryption)
        ):
            raise Problem('signing and encryption must be True, False, "front" or "back".')
        _ = self.bindings

    @property
    def bindings(self) -> list[Binding]:
        given = self.outgoing_bindings
        return [_binding(name) for name in (given.split() if isinstance(given, str) else given)]


@dataclass(frozen=True)
class Choice:
    """How one logout is to go. With no endpoint it is local."""

    options: Options
    endpoint: Endpoint | None = None
    # The certificate and the cipher with which to hide the NameID.
    encrypt_for: tuple[str, str] | None = None


class LogoutHandler:
    def __init__(self, accepted: type, options: Mapping[str, Any]) -> None:
        if unknown := options.keys() - accepted.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no option {min(unknown)!r}")
        self._given = dict(options)
        self.options = Options(**options)

    def choose(
        self, user: Identity | None, idp: Mapping[str, Party], defaults: Options | None = None
    ) -> Choice | None:
        """None passes the logout on to the next handler."""
        return self._choose(user, idp, dataclasses.replace(defaults or Options(), **self._given))

    def _choose(
        self, user: Identity | None, idp: Mapping[str, Party], options: Options
    ) -> Choice | None:
        raise NotImplementedError

    def _warn(self, lack: str) -> None:
        logger.warning("%s passes: the identity provider has no %s.", type(self).__name__, lack)


class Saml2Logout(LogoutHandler):
    def __init__(self, **options: Unpack[Saml2Options]) -> None:
        super().__init__(Saml2Options, options)

    def _choose(
        self, user: Identity | None, idp: Mapping[str, Party], options: Options
    ) -> Choice | None:
        if user is None or user.protocol != "saml2":
            return None
        if not (role := idp.get("saml2")):
            self._warn("SAML 2.0 role")
        elif not (endpoint := metadata.first_usable(role.logout, options.bindings)):
            self._warn("SingleLogoutService for any of the outgoing bindings")
        elif not applies(options.encryption, endpoint):
            return Choice(options, endpoint)
        elif key := encryption.choose(role.encryption_certificates, role.encryption_methods):
            return Choice(options, endpoint, key)
        else:
            self._warn("encryption key")
        return None


class AdfsLogout(LogoutHandler):
    def __init__(self, **options: Unpack[CommonOptions]) -> None:
        super().__init__(CommonOptions, options)

    def _choose(
        self, user: Identity | None, idp: Mapping[str, Party], options: Options
    ) -> Choice | None:
        if user is None or user.protocol != "wsfed":
            return None
        if not (role := idp.get("wsfed")):
            self._warn("WS-Federation role")
        elif endpoint := metadata.first_usable(role.logout, [SECEXT]):
            return Choice(options, endpoint)
        else:
            self._warn(f"SingleLogoutService for {SECEXT}")
        return None


class LocalLogout(LogoutHandler):
    def __init__(self, **options: Unpack[CommonOptions]) -> None:
        super().__init__(CommonOptions, options)

    def _choose(self, user: Identity | None, idp: Mapping[str, Party], options: Options) -> Choice:
        return Choice(options)


class ChainedLogout(LogoutHandler):
    def __init__(
        self, *handlers: LogoutHandler | Sequence[LogoutHandler], **options: Unpack[Saml2Options]
    ) -> None:
        super().__init__(Saml2Options, options)
        self._handlers = [handler for given in handlers for handler in as_list(given)]

    def _choose(
        self, user: Identity | None, idp: Mapping[str, Party], options: Options
    ) -> Choice | None:
        choices = (handler.choose(user, idp, options) for handler in self._handlers)
        return next(filter(None, choices), None)


def as_list(given: str | LogoutHandler | Sequence[LogoutHandler]) -> list[LogoutHandler]:
    """Text is the shorthand for a chain, as in "SAML2 Local"."""
    if not isinstance(given, str):
        return [given] if isinstance(given, LogoutHandler) else list(given)
    kinds = {"saml2": Saml2Logout, "adfs": AdfsLogout, "local": LocalLogout}
    names = given.lower().split()
    if not names or not kinds.keys() >= set(names):
        raise Problem(f"{excerpt(given)} is not a list of SAML2, ADFS and Local.")
    return [ChainedLogout([kinds[name]() for name in names])]


def applies(when: When, endpoint: Endpoint) -> bool:
    return when in (True, "back" if endpoint.binding == Binding.SOAP else "front")


def _binding(name: str) -> Binding:
    for binding in Binding:
        if name == binding or name.upper() == binding.name:
            return binding
    raise Problem(f"{excerpt(name)} is not redirect, post, artifact, soap or one of their URIs.")
