"""What the benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The child reports its own peak: the figure that the system gives a parent can include the parent's memory.
_MEASURED = """
import atexit, re, sys
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr))
"""


def shared_data(*parts: str) -> Path:
    path = SHARED.joinpath(*parts)
    if not path.exists():
        print(f"Skipped: the public data at {path} is not there.")
        sys.exit(0)
    return path


def best_seconds(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """The fastest of several turns for each call. They take turns, so that load on the machine hits all alike."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            started = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def seconds_and_megabytes(code: str, *arguments: object) -> tuple[float, float]:
    """The time and peak memory of Python code in a process of its own. Linux only."""
    started = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED + code, *map(str, arguments)]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    return time.perf_counter() - started, int(done.stderr.split()[-1]) / 1024
