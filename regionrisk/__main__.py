"""The `regionrisk` command, and `python -m regionrisk`."""

import atexit
import gc
import os
import sys

from regionrisk.core.interrupts import stop_on_interrupt


def main() -> None:
    stop_on_interrupt()  # before the libraries load, which is most of a short run
    # Searching the libraries' objects for cycles, as they load, is a tenth of a short run.
    gc.set_threshold(500_000)
    # OpenBLAS's idle threads spin for 2**n cycles. By default that keeps every core busy while the libraries load.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # before the libraries' own handlers, so it runs after them
    from regionrisk.cli import app

    try:
        app(prog_name="regionrisk")
    except SystemExit as ended:
        if isinstance(ended.code, int):
            statuses.append(ended.code)
        raise


def _leave(statuses: list[int]) -> None:
    """End a command that ran to its exit, without taking the libraries apart object by object."""
    if statuses:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(statuses[0])


if __name__ == "__main__":
    main()
