"""Where a benchmark ran."""

import os
import platform
import re
import subprocess
from datetime import date
from pathlib import Path

import psutil


def circumstances(folder: Path, *, with_peer: bool) -> str:
    """The day, the machine and the software. The store's writes wait for that folder's disk."""
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    mounts = (m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint))
    facts = [
        f"{len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()})",
        f"{psutil.virtual_memory().total / 2**30:.0f} GB",
        max(mounts, key=lambda mount: len(mount.mountpoint)).fstype,
        f"Python {platform.python_version()}",
    ]
    if with_peer:
        query = ["dpkg-query", "-W", "-f", "${source:Upstream-Version}", "simplesamlphp"]
        facts.append(f"SimpleSAMLphp {subprocess.check_output(query, text=True)}")
    load = f"The five-minute load average was {os.getloadavg()[1]:.1f}, this program included."
    return f"Measured on {date.today()}: {', '.join(facts)}. {load}"
