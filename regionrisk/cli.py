"""The command line. The science is imported only when a command runs, so that --help is quick."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import regionrisk
from regionrisk.core import interrupts
from regionrisk.core.deferred import defer_unused_modules

app = typer.Typer(
    help="Regional earthquake risk: conditioned shaking, damage and loss.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file, in TOML.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in that folder.")]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Threads. Default: one a core.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run the realisations on.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show warnings and errors only.")]
RESULTS = Path("results")


def _show_version(asked: bool) -> None:
    if asked:
        print(regionrisk.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a name


@contextmanager
def _session(quiet: bool, workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Show progress and warnings on standard error, and turn failures into a message and an exit status."""
    defer_unused_modules()
    from regionrisk.core.errors import InputError
    from regionrisk.jobs.console import progress_bars
    from regionrisk.parallel.blocks import execution

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        word = "note" if getattr(message, "rank", None) == "note" else "warning"
        print(f"{word}: {message}", file=sys.stderr)

    try:
        with (
            warnings.catch_warnings(),
            progress_bars(not quiet) as bars,
            execution(workers=workers, scheduler=scheduler, progress=bars),
        ):
            warnings.showwarning = show
            yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    except (OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}. No results were written or replaced.", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print(interrupts.MESSAGE, file=sys.stderr)
        raise typer.Exit(interrupts.EXIT_STATUS) from None


def _print_summary(summary: dict[str, Any], out: Path, quiet: bool) -> None:
    from regionrisk.jobs.console import summary_in_words

    if not quiet:
        print(summary_in_words(summary, out))


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="synthetic, or laquila: the real 2009 study, whose data are downloaded.")
    ] = "synthetic",
    data: Annotated[
        Path | None,
        typer.Option(
            "--data", metavar="DIR", help="A folder that holds laquila's four files, in place of the download."
        ),
    ] = None,
    out: Out = RESULTS,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Copy an example study to --out and run it."""
    with _session(quiet, workers, scheduler):
        from regionrisk.jobs.commands.demo import run_demo

        summary = run_demo(name, out, overwrite=overwrite, data=data)
    _print_summary(summary, out, quiet)
    if not quiet:
        print(f"The job and its inputs, to copy and edit: {out / 'study'}")
        print(summary.get("credit", ""))


@app.command()
def check(
    job: JobFile,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Check that results there would destroy nothing.")
    ] = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Read and validate every input, and compute nothing.

    It takes the other commands' options, and writes no file.
    """
    with _session(quiet, workers, scheduler):
        commands = regionrisk.check_job(job, out=out)
    if not quiet:
        print(f"{job} is ready for: {', '.join(commands)}")


def _add_job_command(command: str, help_text: str) -> None:
    """Add a command that runs a job file. They all take the same options."""

    @app.command(command, help=help_text)
    def run(
        job: JobFile,
        out: Out = RESULTS,
        overwrite: Overwrite = False,
        workers: Workers = None,
        scheduler: Scheduler = None,
        quiet: Quiet = False,
    ) -> None:
        with _session(quiet, workers, scheduler):
            summary = regionrisk.run_job(command, job, out, overwrite=overwrite)
        _print_summary(summary, out, quiet)


_add_job_command("shaking", "Shaking at buildings and on a grid.")
_add_job_command("scenario", "Shaking, damage and loss of one earthquake.")
_add_job_command("annual", "Annualised loss (AEL) and damage rates.")
_add_job_command("fit", "Fragility from a survey or from structural analyses.")
_add_job_command("convert", "A fragility in another intensity measure.")


@app.command()
def init(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="shaking, scenario, annual, fit or convert.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for job.toml.")] = Path(),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a job.toml that is there.")] = False,
) -> None:
    """Write a commented job.toml to start from."""
    with _session(quiet=True):
        from regionrisk.jobs.commands.starters import write_starter

        print(f"Wrote {write_starter(kind, out, overwrite)}")


@app.command("list")
def list_built_ins() -> None:
    """Show the built-in models and curve sets."""
    from regionrisk.jobs.commands.starters import built_ins

    print(built_ins())
