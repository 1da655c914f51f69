"""Rounds of sign-ins and logouts against identity providers, and their figures."""

import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import msgspec

from benchmarks import usage
from benchmarks.clients import Idp, Sp, User

CLIENTS = 4
APPS_PER_USER = 5
# A server may still be working after its last answer: PHP saves its session then.
SETTLING = 0.02


class Cost(msgspec.Struct):
    """Of one operation. CPU and throughput are the medians of the rounds."""

    count: int
    cpu_ms: float
    cpu_ms_by_round: list[float]
    store_cpu_ms: float
    per_second: float
    p50_ms: float
    p99_ms: float
    # Fewer than one for each app, since logouts that come close together share them.
    rehearsals: float


@dataclass
class Figures:
    cpu_ms: list[float] = field(default_factory=list)
    store_cpu_ms: list[float] = field(default_factory=list)
    per_second: list[float] = field(default_factory=list)
    waits_ms: list[float] = field(default_factory=list)
    rehearsals: int = 0

    @property
    def cpu(self):
        return statistics.median(self.cpu_ms)

    def percentile(self, which):
        return statistics.quantiles(self.waits_ms, n=100, method="inclusive")[which - 1]

    def cost(self):
        return Cost(
            count=len(self.waits_ms),
            cpu_ms=self.cpu,
            cpu_ms_by_round=self.cpu_ms,
            store_cpu_ms=statistics.median(self.store_cpu_ms),
            per_second=statistics.median(self.per_second),
            p50_ms=self.percentile(50),
            p99_ms=self.percentile(99),
            rehearsals=self.rehearsals / len(self.waits_ms),
        )

    def measure(self, contender, users, *steps, clients=CLIENTS):
        """Each user takes each step. The time is that spent waiting for the server."""

        def act(user):
            for step in steps:
                user.waited = 0
                step(user)
                self.waits_ms.append(1000 * user.waited)

        count, stores = len(users) * len(steps), contender.stores()
        Sp.rehearsals.clear()
        with ThreadPoolExecutor(clients) as pool:
            cpu, store_cpu = contender.cpu_seconds(), usage.cpu_seconds(stores)
            started = time.perf_counter()
            list(pool.map(act, users))
            self.per_second.append(count / (time.perf_counter() - started))
            time.sleep(SETTLING)
            self.store_cpu_ms.append(1000 * (usage.cpu_seconds(stores) - store_cpu) / count)
            self.cpu_ms.append(1000 * (contender.cpu_seconds() - cpu) / count)
        self.rehearsals += len(Sp.rehearsals)


def new_figures():
    return {name: Figures() for name in ("password", "sso", "logout")}


def signed_in(contender, name, sps):
    """A user of those apps, at no cost to any figure."""
    user = User(Idp(contender), name)
    user.open_form()
    user.give_password()
    for sp in sps:
        user.single_sign_on(sp)
    user.check_sign_ins()
    return user


def run_round(contender, sps, count, figures, clients=CLIENTS):
    """Each user enters five of the apps. They are drawn by lot, the same way in every run."""
    idp, lot = Idp(contender), random.Random(len(figures["sso"].waits_ms) + count)
    users = [User(idp, f"user{number}") for number in range(count)]
    each = min(APPS_PER_USER, len(sps))
    to_enter = {user: lot.sample(sps, each) for user in users}
    for user in users:
        user.open_form()
    figures["password"].measure(contender, users, User.give_password, clients=clients)
    steps = [lambda user: user.single_sign_on(to_enter[user].pop())] * each
    figures["sso"].measure(contender, users, *steps, clients=clients)
    for user in users:
        user.check_sign_ins()
    old_cookies = [dict(user.cookies) for user in users]

    figures["logout"].measure(contender, users, User.log_out, clients=clients)

    for user, cookies in zip(users, old_cookies, strict=True):
        user.check_all_told()
        user.check_signed_out(cookies)


def alternate(sps_of, rounds, count, clients=CLIENTS):
    """Each contender's costs. They take turns, so that a change in the machine touches all."""
    figures = {contender: new_figures() for contender in sps_of}
    order = list(sps_of)
    for contender in order:  # To warm up.
        run_round(contender, sps_of[contender], max(count // 2, 2), new_figures())
    for _ in range(rounds):
        for contender in order:
            run_round(contender, sps_of[contender], count, figures[contender], clients)
        order.reverse()
    return {
        contender: {name: each.cost() for name, each in own.items()}
        for contender, own in figures.items()
    }
