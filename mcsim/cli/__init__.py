"""The `mcsim` command."""

import gc
import io
import signal
import sys


def main() -> None:
    # Imports make many objects and no garbage. Searching them, during and at exit, took a fifth of a run.
    gc.set_threshold(200_000)
    if hasattr(signal, "SIGPIPE"):  # `| head` must not look like a failed validation
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    from mcsim.cli.commands import app

    try:
        app(prog_name="mcsim")
    finally:
        gc.freeze()
