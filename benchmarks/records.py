"""What a session takes in the store, and what remains there after its logout."""

import contextlib

import msgspec

from benchmarks.clients import Sp
from benchmarks.rounds import APPS_PER_USER, signed_in
from benchmarks.servers import Lastcall
from idp.common.clock import HOUR
from idp.core import open_core


class Records(msgspec.Struct):
    """With the keys that point to each."""

    bytes_per_session: float
    bytes_per_logout: float


def weigh(lastcall: Lastcall, names: list[str]) -> Records:
    with contextlib.ExitStack() as stack:
        sps = [stack.enter_context(contextlib.closing(Sp(n))) for n in range(APPS_PER_USER)]
        lastcall.trust([sp.metadata for sp in sps])
        redis = stack.enter_context(open_core(lastcall.idp.home, {})).store.redis
        before = set(redis.scan_iter(count=1000))

        def added_bytes() -> float:
            # A key that is gone within the hour adds nothing to a store that holds a week.
            new = (
                key for key in set(redis.scan_iter(count=1000)) - before if redis.ttl(key) > HOUR
            )
            return sum(redis.memory_usage(key, samples=0) for key in new) / len(names)

        users = [signed_in(lastcall, name, sps) for name in names]
        per_session = added_bytes()
        for user in users:
            user.log_out()
            user.check_all_told()
        return Records(per_session, added_bytes())
