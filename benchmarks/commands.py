"""Time whole commands, of today's code or of the release, as a user would run them."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from benchmarks.report import OUT, ROOT

RELEASE = "5210db9"


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    gigabytes: float
    output: str


def measure(command: Sequence[object], folder: Path, **environment: str) -> Usage:
    """Run a command to its end in `folder`. Its peak memory is at least that of this process."""
    with TemporaryFile("w+") as output:
        began = time.perf_counter()
        # As for any user, Python keeps its bytecode.
        environment = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
        child = subprocess.Popen([*map(str, command)], cwd=folder, env=environment, stdout=output)
        _, status, used = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args)
        output.seek(0)
        return Usage(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9, output.read())


def orientlab(*arguments: object, threads: int | None = None, released: str | None = None) -> Usage:
    """With today's code, or that of the commit `released`."""
    limit = {"ORIENTLAB_THREADS": str(threads)} if threads else {}
    return measure(
        [sys.executable, "-m", "orient_ui", *arguments],
        release_folder(released) if released else ROOT,
        **limit,
    )


def release_folder(commit: str) -> Path:
    """The released source, taken from git once, with its kernels compiled."""
    if not (folder := OUT / commit).exists():
        folder.mkdir(parents=True)
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        measure([sys.executable, "-m", "orient_core.pipeline.warmup"], folder)
    return folder
