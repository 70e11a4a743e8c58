"""Running a command, with its time and its peak memory."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[2]

# A process inherits its parent's peak memory, so a small parent stands between this one and the command.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[2:]]), 0)
with open(sys.argv[1], "w") as file:
    print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), file=file)
sys.exit(status != 0)
"""


class Measured(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def measure(arguments: Sequence[str], variables: Mapping[str, str] | None = None) -> Measured:
    """Run Python in an empty folder. Memory is the peak resident size, added up over all its processes."""
    private = {"RAY_USAGE_STATS_ENABLED": "0", "FLWR_TELEMETRY_ENABLED": "0", "PYTHONPATH": str(ROOT)}
    environment = {**os.environ, **private, **(variables or {})}
    if "FEDWIRELESS_DATA" in environment:
        environment["FEDWIRELESS_DATA"] = os.path.abspath(environment["FEDWIRELESS_DATA"])
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        started, peak, report = time.perf_counter(), 0, Path(folder, ".peak")
        command = [sys.executable, "-S", "-c", _LAUNCHER, str(report), *arguments]
        launcher = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, env=environment, cwd=folder)
        for turn in count():
            if launcher.poll() is not None:
                break
            if turn % 25 == 0:
                with suppress(psutil.Error):
                    peak = max(peak, sum(one.memory_info().rss for one in launcher.children(recursive=True)))
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
        if launcher.returncode:
            raise RuntimeError(f"python {' '.join(arguments)} failed:\n{output[-3000:]}")
        return Measured(output, seconds, max(peak, int(report.read_text())) / 1e6)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
