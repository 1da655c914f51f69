"""Whoever waits for a delivery is let go, whatever becomes of it."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from idp.logout.limiter import THREADS_PER_APP, PerAppLimiter
from idp.logout.storage import Job

PATIENCE = 10


@pytest.fixture
def limiter():
    with contextlib.closing(PerAppLimiter()) as limiter:
        yield limiter


def submit(limiter, number, work):
    return limiter.submit(Job("logout", str(number), "wiki"), work, urgent=False)


def test_closing_finishes_what_has_begun_and_cancels_the_rest_at_once(limiter):
    all_begun, may_finish = threading.Barrier(THREADS_PER_APP + 1), threading.Event()

    def hang():
        all_begun.wait()
        may_finish.wait()

    begun = [submit(limiter, number, hang) for number in range(THREADS_PER_APP)]
    all_begun.wait()
    queued = submit(limiter, "queued", pytest.fail)

    with ThreadPoolExecutor() as pool:
        pool.submit(limiter.close)
        let_go = wait([queued], PATIENCE).done
        may_finish.set()

    assert let_go == {queued}
    assert queued.cancelled()
    assert [future.result(0) for future in begun] == [None] * THREADS_PER_APP
    assert submit(limiter, "queued", pytest.fail) is None


def test_work_that_raises_costs_its_app_no_thread(limiter):
    futures = [submit(limiter, number, lambda: 1 / 0) for number in range(THREADS_PER_APP + 1)]

    assert not wait(futures, PATIENCE).not_done
    assert {type(future.exception()) for future in futures} == {ZeroDivisionError}
