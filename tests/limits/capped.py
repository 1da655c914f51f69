"""Caps on memory and CPU time. A process that passes one fails or is killed."""

import os
import resource
import subprocess
import sys

import psutil

MB = 1024 * 1024
# Beyond what a process of the server uses when it is idle.
SERVER_MEMORY, SERVER_SECONDS = 192 * MB, 30
# In all, for one command.
COMMAND_MEMORY, COMMAND_SECONDS = 192 * MB, 10


def cap_server(idp):
    """Returns its processes, the store included."""
    root = psutil.Process(idp.process.pid)
    processes = [
        each
        for each in (root, *root.children(recursive=True))
        if "refresh" not in each.cmdline()  # A background job, which ends by itself.
    ]
    for process in processes:
        used, seconds = process.memory_info().data, int(sum(process.cpu_times()[:2]))
        _cap(process.pid, used + SERVER_MEMORY, seconds + SERVER_SECONDS)
    return processes


def run_capped(idp, *arguments, memory=COMMAND_MEMORY):
    command = [sys.executable, "-m", "idp", "--home", idp.home.path, *arguments]
    with subprocess.Popen(
        command,
        env=os.environ | idp.environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        _cap(process.pid, memory, COMMAND_SECONDS)
        said = process.stdout.read()
    return process.returncode, said


def _cap(pid, memory, seconds):
    resource.prlimit(pid, resource.RLIMIT_DATA, (memory, memory))
    resource.prlimit(pid, resource.RLIMIT_CPU, (seconds, seconds))
