"""The `regionrisk` command, and `python -m regionrisk`."""

import gc

from regionrisk.cli import app


def main() -> None:
    # Searching the libraries' objects for cycles, on import and again on exit, is a tenth of a short run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="regionrisk")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
