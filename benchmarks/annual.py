"""AEL with rival models on the L'Aquila survey, as a whole process."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.measure import SHARED, Row, against_floor, job, job_text


def rows() -> Iterator[Row]:
    curves = pd.read_csv(SHARED / "reference/laquila_fragility_pga.csv")
    with tempfile.TemporaryDirectory() as name:
        folder, rivals = Path(name), ""
        for label, median, beta in (("weaker", 0.8, 0.9), ("stronger", 1.25, 1.05)):  # synthetic rivals
            curves.assign(median=curves["median"] * median, beta=curves["beta"] * beta).to_csv(folder / f"{label}.csv")
            rivals += f'[[fragility]]\nfile = "{label}.csv"\n'
        for sampling in ("shared", "independent"):
            (folder / "job.toml").write_text(f'{job_text("laquila_annual")}\nbcm_sampling = "{sampling}"\n{rivals}')
            case = f"AEL: 56,410 buildings, 3 rival models, 1,000 {sampling} draws"
            yield against_floor(case, job("annual", folder / "job.toml"), 20, 2)
