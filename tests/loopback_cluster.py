"""A real Dask scheduler and workers on 127.0.0.1."""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.report import ROOT

_HOST = "127.0.0.1"


@dataclass(frozen=True)
class Cluster:
    address: str
    scheduler: subprocess.Popen[str]
    workers: list[subprocess.Popen[str]]


@contextmanager
def loopback_cluster(folder: Path, workers: int = 2) -> Iterator[Cluster]:
    """Each worker is a process with one thread and a folder of its own, and nothing restarts it."""
    with ExitStack() as stack:

        def start(*arguments: str) -> subprocess.Popen[str]:
            command = [sys.executable, "-m", "tests.loopback_cluster", *arguments]
            log = stack.enter_context((folder / "dask.log").open("a"))
            process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=log, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def await_address(process: subprocess.Popen[str]) -> str:
            assert process.stdout is not None
            if not (address := process.stdout.readline().strip()):
                raise RuntimeError(f"Dask did not start:\n{(folder / 'dask.log').read_text()}")
            return address

        scheduler = start(str(folder / "scheduler"))
        address = await_address(scheduler)
        started = [start(str(folder / f"worker-{index}"), address) for index in range(workers)]
        for worker in started:
            await_address(worker)
        yield Cluster(address, scheduler, started)


def _stay_on_loopback(event: str, arguments: tuple[Any, ...]) -> None:
    """Dask finds its own address by connecting a socket to a public one, unless it is told every host."""
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != _HOST:
        raise OSError(f"{event} to {arguments[1]} is not on loopback")


async def _serve(folder: str, scheduler: str | None = None) -> None:
    import dask
    from distributed import Scheduler, Worker

    dask.config.set({"temporary-directory": folder})
    quiet: dict[str, Any] = {"host": _HOST, "port": 0, "dashboard": False, "dashboard_address": f"{_HOST}:0"}
    async with Worker(scheduler, nthreads=1, **quiet) if scheduler else Scheduler(**quiet) as node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(_stay_on_loopback)
    asyncio.run(_serve(*sys.argv[1:]))
