"""Reads metadata from files, folders and addresses."""

import dataclasses
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import msgspec

from idp.admin.loading.findings import MAX_SIZE, Finding, Reading
from idp.admin.loading.reconciling import Entry
from idp.admin.loading.sources import Source
from idp.common import text, urls
from idp.common.clock import MINUTE
from idp.common.errors import Problem
from idp.common.text import Progress, no_progress
from idp.core import Core

DOWNLOAD_SECONDS = 120
SHORTEST_INTERVAL = 10
RETRY_INTERVAL = 5 * MINUTE


def files_in(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [file for file in files if file.suffix.lower() == ".xml" and file.name[0] != "."]


def read_file(file: Path, reading: Reading) -> list[Finding]:
    with text.open_file(file, MAX_SIZE) as data:
        return dataclasses.replace(reading, source=name_of(file)).read(data).findings


def read_files(files: Iterable[Path], reading: Reading) -> tuple[list[Finding], list[Entry]]:
    """What they hold, and the files that could not be used."""
    findings, unreadable = [], []
    for file in files:
        try:
            findings += read_file(file, reading)
        except Problem as problem:
            name = name_of(file)
            unreadable.append(Entry(name, problem.cause.removeprefix(f"{name}: ")))
    return findings, unreadable


def name_of(file: Path) -> str:
    # The file itself is not resolved: a mounted volume points it somewhere new at each change.
    return text.one_line(str(file.parent.resolve() / file.name))


def download(
    core: Core, source: Source, progress: Progress = no_progress
) -> tuple[list[Finding] | None, Source]:
    """What the address holds, or None if that is unchanged, and the source's new state."""
    with tempfile.TemporaryFile() as file:
        return _download(core, source, progress, file)


def _download(
    core: Core, source: Source, progress: Progress, file: IO[bytes]
) -> tuple[list[Finding] | None, Source]:
    is_signed = bool(source.certificates)
    if not is_signed and urls.is_web_url(source.url) and not urls.is_secure(source.url):
        raise Problem(
            f"{urls.origin(source.url)} is neither https nor on loopback.",
            "If the metadata is signed, name the publisher's certificate with --certificate.",
        )
    validators = {"If-None-Match": source.etag, "If-Modified-Since": source.last_modified}
    headers = {name: value for name, value in validators.items() if value}
    answer = core.http.request(
        source.url,
        None,
        headers,
        time_limit=DOWNLOAD_SECONDS,
        size_limit=MAX_SIZE,
        into=file,
        is_signed=is_signed,
    )
    file.seek(0)
    now, findings = core.clock(), None
    if answer.status == 200:
        reading = Reading(
            source=source.url,
            now=now,
            origin=source.origin,
            certificates=source.certificates,
            prefer_wsfed=source.prefer_wsfed,
            progress=progress,
        )
        document = reading.read(file)
        findings = document.findings
        source = msgspec.structs.replace(
            source,
            etag=text.one_line(answer.headers.get("ETag", ""))[:500],
            last_modified=text.one_line(answer.headers.get("Last-Modified", ""))[:100],
            valid_until=document.valid_until,
            cache_seconds=document.cache_seconds,
        )
    elif answer.status != 304 or not headers:
        remedy = "Give the address that it redirects to." if 300 <= answer.status < 400 else ""
        raise Problem(f"{source.url} answered with HTTP {answer.status}.", remedy)
    elif source.valid_until is not None and now >= source.valid_until:
        raise Problem(f"{source.url} still serves the metadata that has expired.")
    due_at = now + interval(core, source.cache_seconds, source.valid_until)
    return findings, msgspec.structs.replace(source, succeeded_at=now, due_at=due_at, warning="")


def interval(core: Core, cache_seconds: float | None, valid_until: float | None) -> float:
    """Metadata §4.3.1. Half of the time left allows for more tries before it expires."""
    left = None if valid_until is None else (valid_until - core.clock()) / 2
    limits = (core.settings.metadata.refresh_seconds, cache_seconds, left)
    return max(min(limit for limit in limits if limit is not None), SHORTEST_INTERVAL)
