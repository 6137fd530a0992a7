"""Timing on a machine whose speed drifts."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping


def best_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each job's fastest time. Jobs take turns, so that a slow spell cannot favour one of them."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds + 1):  # the extra one warms caches
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def run_python(*arguments: str) -> float:
    """Run a fresh interpreter, and return its peak memory in MB."""
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
