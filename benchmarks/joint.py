"""The joint fit on the whole L'Aquila survey, as a whole process."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, against_floor, job, job_text


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "job.toml").write_text(
            job_text("laquila_fit_joint").replace("survey_quarter", "survey")
        )
        yield against_floor("Joint fit: 56,410 buildings, with the report", job("fit", file), 40, 4)
