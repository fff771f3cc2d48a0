"""The L'Aquila scenario as a whole process, and how it grows with buildings, realisations and cells."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import SHARED, Row, Usage, against_floor, job, job_text, process

SURVEY = SHARED / "data/laquila/survey.csv"
NO_REPORT = "\n[output]\nreport = false\n"


def _run(text: str, command: str = "scenario", repeats: int = 3) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "job.toml").write_text(text)
        return job(command, Path(folder) / "job.toml", repeats)


def _against(case: str, usage: Usage, base: Usage, target: str = "", met: bool | None = None) -> Row:
    time, memory = (f"{a / b:.2f}" for a, b in zip(usage, base, strict=True))
    return Row(case, f"{usage.seconds:.1f} s ({time} times), {usage.gigabytes:.2f} GB ({memory} times)", target, met)


def _million(file: Path) -> None:
    """A synthetic inventory: surveyed buildings drawn again and again, each moved by about 300 m."""
    rows = pd.read_csv(SURVEY).sample(1_000_000, replace=True, random_state=0, ignore_index=True)
    rows[["Longitude", "Latitude"]] += np.random.default_rng(0).normal(0, 0.003, (len(rows), 2))
    rows.assign(id=rows.index).round(6).to_csv(file, index=False)


def rows() -> Iterator[Row]:
    text = job_text("laquila_scenario")
    yield against_floor("Scenario: 56,410 buildings, 1,000 realisations, with the report", _run(text), 25, 2)
    yield against_floor("Base: the same without the report", base := _run(text + NO_REPORT), 12, 2)

    more = _run(text.replace("realizations = 1000", "realizations = 10000") + NO_REPORT, repeats=1)
    yield _against(
        "10,000 realisations, against the base", more, base, "1.1 times the memory", more[1] <= 1.1 * base[1]
    )
    varying = text.replace("BindiEtAl2011", "BooreEtAl2014") + NO_REPORT
    yield _against("Phi varying by site (BooreEtAl2014), against the base", boore := _run(varying, repeats=1), base)

    with tempfile.TemporaryDirectory() as folder:
        _million(file := Path(folder) / "million.csv")
        text, varying = (one.replace(str(SURVEY), str(file)) for one in (text, varying))
        large = _run(text + NO_REPORT, repeats=1)
        met = large.seconds <= 22 * base.seconds and large.gigabytes <= 4
        yield _against("1,000,000 buildings, against the base", large, base, "22 times the time, 4 GB", met)
        yield _against("1,000,000 buildings with the report, against without", _run(text, repeats=1), large)
        yield _against("1,000,000 buildings, phi varying, against 56,410", _run(varying, repeats=1), boore)

    head = text.partition("[buildings]")[0] + 'ims = ["Sa_avg(0.25)"]\n[grid]\nbounds = [12.8, 41.9, 14.01, 42.8]\n'
    coarse, fine = (_run(f"{head}vs30 = 500\nspacing_km = {km}{NO_REPORT}", "shaking", 1) for km in (0.1, 0.05))
    yield Row("A map of 1,000,000 cells", f"{coarse.seconds:.1f} s, {coarse.gigabytes:.2f} GB")
    yield _against("A map of 4,000,000 cells, against that", fine, coarse)

    bare = process(sys.executable, "-c", "import typer", repeats=9).seconds
    ours = process(Path(sys.executable).with_name("regionrisk"), "--help", repeats=9).seconds
    measured = f"{ours:.3f} s = {ours / bare:.1f} times"
    yield Row("`--help`, against Python importing typer", measured, "5 times", ours <= 5 * bare)
