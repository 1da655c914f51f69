"""One round of sign-ins and logouts against one identity provider, and its figures."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from benchmarks.clients import Idp, User

CLIENTS = 4


@dataclass
class Figures:
    cpu_ms: list[float] = field(default_factory=list)
    per_second: list[float] = field(default_factory=list)
    waits_ms: list[float] = field(default_factory=list)

    @property
    def cpu(self):
        return statistics.median(self.cpu_ms)

    def percentile(self, which):
        return statistics.quantiles(self.waits_ms, n=100, method="inclusive")[which - 1]

    def measure(self, contender, users, *steps, clients=CLIENTS):
        """Each user takes each step. The time is that spent waiting for the server."""

        def act(user):
            for step in steps:
                user.waited = 0
                step(user)
                self.waits_ms.append(1000 * user.waited)

        with ThreadPoolExecutor(clients) as pool:
            cpu, started = contender.cpu_seconds(), time.perf_counter()
            list(pool.map(act, users))
            count = len(users) * len(steps)
            self.per_second.append(count / (time.perf_counter() - started))
            self.cpu_ms.append(1000 * (contender.cpu_seconds() - cpu) / count)


def new_figures():
    return {name: Figures() for name in ("password", "sso", "logout")}


def run_round(contender, sps, count, figures):
    idp = Idp(contender)
    users = [User(idp, f"user{number}") for number in range(count)]
    for user in users:
        user.open_form()
    figures["password"].measure(contender, users, User.give_password)
    steps = [lambda user, sp=sp: user.single_sign_on(sp) for sp in sps]
    figures["sso"].measure(contender, users, *steps)
    for user in users:
        user.check_sign_ins()
    old_cookies = [dict(user.cookies) for user in users]

    figures["logout"].measure(contender, users, User.log_out)

    for user, cookies in zip(users, old_cookies, strict=True):
        assert sorted(sp.id for sp in user.told) == sorted(sp.id for sp in sps[1:])
        user.check_signed_out(cookies)
