"""The L'Aquila scenario, as a whole process."""

from collections.abc import Iterator

from benchmarks.measure import SHARED, Row, against_floor, job


def rows() -> Iterator[Row]:
    usage = job("scenario", SHARED / "jobs/laquila_scenario.toml")
    yield against_floor("Scenario: 56,410 buildings, 1,000 realisations", usage, 25, 2)
