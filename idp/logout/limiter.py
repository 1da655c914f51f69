"""A thread pool in which no one app can take all the threads."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from idp.logout.storage import Job

THREADS = 128
THREADS_PER_APP = 8
BACKLOG_PER_APP = 1000

_Waiting = tuple[Job, Callable[[], None], Future[None]]


class PerAppLimiter:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(THREADS, thread_name_prefix="delivery")
        self._lock = threading.Lock()
        self._waiting: dict[str, deque[_Waiting]] = {}
        self._threads: dict[str, int] = {}
        self._futures: dict[Job, Future[None]] = {}
        self._closed = False

    def submit(self, job: Job, work: Callable[[], None], *, urgent: bool) -> Future[None] | None:
        """Run `work`, unless the job is in hand already. Returns None if its app has no room."""
        with self._lock:
            if job in self._futures:
                return self._futures[job]
            waiting = self._waiting.setdefault(job.app_digest, deque())
            if self._closed or len(waiting) >= BACKLOG_PER_APP:
                return None
            future = self._futures[job] = Future()
            (waiting.appendleft if urgent else waiting.append)((job, work, future))
            if self._threads.setdefault(job.app_digest, 0) < THREADS_PER_APP:
                self._threads[job.app_digest] += 1
                self._pool.submit(self._drain, job.app_digest)
            return future

    def close(self) -> None:
        """Finish what has begun, and cancel the rest. That is still on the store's queue."""
        with self._lock:
            self._closed = True
            for waiting in self._waiting.values():
                while waiting:
                    job, _, future = waiting.popleft()
                    del self._futures[job]
                    future.cancel()
                    future.set_running_or_notify_cancel()  # Only this wakes those who `wait`.
        self._pool.shutdown()

    def _drain(self, app_digest: str) -> None:
        while entry := self._next(app_digest):
            job, work, future = entry
            try:
                self._run(job, work)
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(None)

    def _run(self, job: Job, work: Callable[[], None]) -> None:
        try:
            work()
        finally:
            with self._lock:
                del self._futures[job]

    def _next(self, app_digest: str) -> _Waiting | None:
        with self._lock:
            if self._waiting[app_digest]:
                return self._waiting[app_digest].popleft()
            self._threads[app_digest] -= 1
            return None
