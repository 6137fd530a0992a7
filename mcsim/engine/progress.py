"""A progress bar for long runs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(label: str, total: int, wanted: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount done. Draws only on a terminal, and not for short runs."""
    wanted = wanted and sys.stderr is not None and sys.stderr.isatty()
    began = time.monotonic()
    update: Callable[[int], None] | None = None

    def report(done: int) -> None:
        nonlocal update
        if update is None and wanted and time.monotonic() - began > _QUIET_SECONDS:
            update = stack.enter_context(_bar(label, total))
        if update is not None:
            update(done)

    with ExitStack() as stack:
        yield report


@contextmanager
def _bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
