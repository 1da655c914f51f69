"""The CPU time and memory of a family of processes, as Linux counts them."""

import contextlib
import mmap
import os
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import psutil

MEGABYTE = 2**20

# The bits of /proc/PID/pagemap for a page that is resident, and is a file's or shared memory.
_RESIDENT_AND_SHAREABLE = 1 << 63 | 1 << 61


class Memory(msgspec.Struct):
    """In megabytes."""

    processes: int
    # What the sum of PSS would be if no other program had the same libraries loaded.
    alone: float
    pss: float
    uss: float


def cpu_seconds(processes: Sequence[psutil.Process]) -> float:
    total = 0.0
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess, OSError):  # Then its parent has its time.
            times = process.cpu_times()
            # This is clock_getcpuclockid(3). It counts nanoseconds, where /proc counts 10 ms ticks.
            own = time.clock_gettime(~process.pid << 3 | 2)
            total += own + times.children_user + times.children_system
    return total


def memory(processes: Sequence[psutil.Process]) -> Memory:
    """The kernel's PSS shares a library's pages out to outsiders too, such as this program."""
    count = anonymous = pss = uss = 0
    shareable: set[tuple[str, str, int]] = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess, FileNotFoundError, ProcessLookupError):
            rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
            sizes = {k: 1024 * int(v) for k, v in re.findall(r"(\w+): +(\d+) kB", rollup)}
            shareable.update(_shareable_pages(process.pid))
            count += 1
            anonymous += sizes["Pss_Anon"]
            pss += sizes["Pss"]
            uss += sizes["Private_Clean"] + sizes["Private_Dirty"]
    alone = anonymous + len(shareable) * mmap.PAGESIZE
    return Memory(count, alone / MEGABYTE, pss / MEGABYTE, uss / MEGABYTE)


def _shareable_pages(pid: int) -> Iterator[tuple[str, str, int]]:
    """The device, the inode and the position of each."""
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, _, offset, device, inode, *_ = line.split()
            if inode == "0":
                continue
            start, end, first = (int(n, 16) // mmap.PAGESIZE for n in (*span.split("-"), offset))
            entries = memoryview(os.pread(pagemap.fileno(), 8 * (end - start), 8 * start))
            for position, entry in enumerate(entries.cast("Q"), first):
                if entry & _RESIDENT_AND_SHAREABLE == _RESIDENT_AND_SHAREABLE:
                    yield device, inode, position
