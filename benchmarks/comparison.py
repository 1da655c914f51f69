"""Lastcall beside SimpleSAMLphp, with the same apps and the same users."""

import contextlib
import copy

import msgspec

from benchmarks import usage
from benchmarks.clients import Sp, WrongAnswer
from benchmarks.rounds import APPS_PER_USER, Cost, alternate, signed_in
from benchmarks.servers import Contender, Lastcall, SimpleSamlPhp, bare_lab
from tests.kit import saml_wire as wire


class Showing(msgspec.Struct):
    costs: dict[str, Cost]
    memory: usage.Memory


def compare(lastcall: Lastcall, rounds: int, users: int, *, with_peer: bool) -> dict[str, Showing]:
    with contextlib.ExitStack() as stack:
        *sps, miskeyed = everyone = [
            stack.enter_context(contextlib.closing(Sp(n))) for n in range(APPS_PER_USER + 1)
        ]
        miskeyed.key = wire.key("not in its metadata")
        kinds = [SimpleSamlPhp] if with_peer else []
        peers = [kind(stack, bare_lab(stack)) for kind in kinds]
        for contender in (lastcall, *peers):
            contender.trust([sp.metadata for sp in everyone])
        unscripted = copy.copy(lastcall)
        unscripted.runs_scripts = False

        costs = alternate(dict.fromkeys([lastcall, *peers, unscripted], sps), rounds, users)
        costs[lastcall]["unscripted"] = costs.pop(unscripted)["logout"]
        showings = {
            each.name: Showing(costs[each], usage.memory(each.processes())) for each in costs
        }
        for contender in costs:  # Last, since Lastcall goes on trying an app that gave no proof.
            check_verifies(contender, sps, miskeyed)
    for peer in peers:
        del showings[peer.name].costs["password"]  # It hashes none, so that says nothing.
    return showings


def check_verifies(contender: Contender, sound: list[Sp], miskeyed: Sp) -> None:
    """A contender that skipped the signatures of logout messages would be doing less work."""
    # The first app sends the request. But for its key, this is the logout that the rounds made.
    rest = sound[1:]
    for kind, sps in {"Request": [miskeyed, *rest], "Response": [*rest, miskeyed]}.items():
        user = signed_in(contender, "user0", sps)
        try:
            user.log_out()
        except WrongAnswer:
            continue
        raise WrongAnswer(f"{contender.name} accepted a Logout{kind} signed with the wrong key.")
