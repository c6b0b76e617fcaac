"""One job at a time on a store. The system frees the lock when a job dies, so a crash causes no wait."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def job_lock(store_path: Path, report: Callable[[str], None]) -> Iterator[None]:
    store_path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(store_path.with_suffix(".lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        report("Waiting for another job on this plant to finish")
        lock.acquire(poll_interval=0.5)
    try:
        yield
    finally:
        lock.release()
