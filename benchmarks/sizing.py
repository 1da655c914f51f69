"""Works out what a deployment needs from a run's figures, as docs/reference/sizing.md explains."""

import math
from typing import NamedTuple

from benchmarks.headlines import amount
from benchmarks.markdown import table
from benchmarks.results import Results
from benchmarks.rounds import APPS_PER_USER, Cost
from benchmarks.servers import Lastcall
from idp.common.clock import HOUR
from idp.config.settings import LogoutSettings

USERS = (1_000, 10_000, 100_000, 1_000_000, 10_000_000)
DAILY_SHARE = 0.5
BUSIEST_HOUR_SHARE = 0.25
UTILISATION = 0.5
STORE_HEADROOM = 2


class Needs(NamedTuple):
    sessions: float
    sign_ins_per_second: float
    cores: float
    store_cores: float
    store_bytes: float


def needs(results: Results, users: int, history_days: int) -> Needs:
    costs, records = results.comparison[Lastcall.name].costs, results.records
    daily = users * DAILY_SHARE
    rate = daily * BUSIEST_HOUR_SHARE / HOUR

    def cores(part: str) -> float:
        counts = {"password": 1, "sso": APPS_PER_USER, "logout": 1}
        each_ms = sum(count * getattr(costs[key], part) for key, count in counts.items())
        return rate * each_ms / 1000 / UTILISATION

    held = users * results.scale[-1].bytes_per_user
    held += daily * (records.bytes_per_session + history_days * records.bytes_per_logout)
    return Needs(daily, rate, cores("cpu_ms"), cores("store_cpu_ms"), held * STORE_HEADROOM)


def measured(results: Results) -> str:
    def cpu(cost: Cost) -> str:
        return f"{amount(cost.cpu_ms, 'ms')}, of which the store {amount(cost.store_cpu_ms, 'ms')}"

    costs, large = results.comparison[Lastcall.name].costs, results.scale[-1]
    sizes = {
        "A live session with five apps": results.records.bytes_per_session,
        "What its logout leaves": results.records.bytes_per_logout,
        "A user with a password and an address": large.bytes_per_user,
        "An app with one certificate": large.bytes_per_app,
    }
    rows = [["CPU per password sign-in", cpu(costs["password"])]]
    rows += [["CPU per SSO", cpu(costs["sso"])], ["CPU per 5-SP logout", cpu(costs["logout"])]]
    rows += [[name, f"{size:,.0f} bytes"] for name, size in sizes.items()]
    whole = f"A whole store with {large.population.sessions:,} sessions, as many users, and "
    rows += [[f"{whole}{large.population.apps:,} apps", amount(large.store_mb, "MB")]]
    rows += [["Two web workers and their supervisor", amount(large.workers_mb, "MB")]]
    return table(["What", "Measured"], rows)


def estimated(results: Results) -> str:
    days, rows = LogoutSettings().history_days, []
    for users in USERS:
        usual, brief = needs(results, users, days), needs(results, users, 1)
        load = f"{users:,}", f"{usual.sessions:,.0f}", amount(usual.sign_ins_per_second)
        cores = (
            str(math.ceil(usual.cores)),
            f"{usual.store_cores:.2g}" if usual.store_cores >= 0.1 else "under 0.1",
        )
        rows.append([*load, *cores, _size(usual.store_bytes), _size(brief.store_bytes)])
    assumptions = (
        f"These assume that {DAILY_SHARE:.0%} of the users sign in each day, "
        f"{BUSIEST_HOUR_SHARE:.0%} of them in the busiest hour. Each gives a password, enters\n"
        f"{APPS_PER_USER} apps and logs out. Cores are {UTILISATION:.0%} busy in that hour, and "
        f"the store has {STORE_HEADROOM} times the memory that its records take."
    )
    heads = ["Users", "Live sessions", "Sign-ins a second", "Cores", "Of those, the store's"]
    heads += [f"Store, {days} days of history", "Store, 1 day"]
    return f"{assumptions}\n\n{table(heads, rows)}"


def _size(size: float) -> str:
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.0f} MB"
