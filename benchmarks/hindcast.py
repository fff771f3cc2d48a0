"""28 real earthquakes on public exposure, against their reported deaths and losses.

It measures the model error that `model_error = "empirical"` adds, and draws docs/hindcast.png.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import logsumexp
from scipy.stats import norm, poisson

from benchmarks.measure import SHARED, Row, floor, job
from regionrisk.risk.forecast import EMPIRICAL, forecast_range

OBSERVED = pd.read_csv(SHARED / "data/impact/observed.csv", index_col="event").rename(columns={"usd": "loss"})
FIGURE = Path(__file__).parents[1] / "docs/hindcast.png"
ERRORS = np.arange(0.2, 4.01, 0.05).round(2)  # those that are tried


class Hindcast(NamedTuple):
    """One consequence: the likeliest `error`, and a row for each event that has a report of it.

    Each event's `score` and forecast range use the error that the other events give.
    """

    error: float
    events: pd.DataFrame


def _ln_likelihoods(totals: np.ndarray, reported: float, counted: bool) -> np.ndarray:
    """Of one report under each of ERRORS, averaged over the realisations."""
    ln_totals = np.log(np.maximum(totals, 1e-6))
    if counted:  # over the true mean toll, of which the report is a Poisson draw
        centre = np.log(max(reported, 1))
        reach = 6 / np.sqrt(max(reported, 1))
        ln_means = np.linspace(centre - (reach if reported > 10 else 25), centre + reach, 300)
        ln_weights = poisson.logpmf(reported, np.exp(ln_means)) + np.log(ln_means[1] - ln_means[0])
    else:
        ln_means = np.log([reported])
        ln_weights = np.zeros(1)
    ln_totals = np.quantile(ln_totals, (np.arange(100) + 0.5) / 100)
    density = norm.logpdf(ln_means[:, None] - ln_totals, scale=ERRORS[:, None, None])  # (error, mean, realisation)
    return logsumexp(density + ln_weights[:, None], axis=(1, 2)) - np.log(len(ln_totals))


def hindcast(totals: dict[str, pd.DataFrame], name: str) -> Hindcast:
    """`totals` has each event's realisations."""
    counted = name == "deaths"
    reported = OBSERVED[name].dropna()
    ln_likelihoods = {event: _ln_likelihoods(totals[event][name], reported[event], counted) for event in reported.index}
    of_all = sum(ln_likelihoods.values())
    rows = {}
    for event, own in ln_likelihoods.items():
        of_others = np.argmax(of_all - own)
        drawn = totals[event][name]
        rows[event] = forecast_range(drawn.to_numpy(), ERRORS[of_others], counted=counted) | {
            "reported": reported[event],
            "mean": drawn.mean(),
            "plain_q05": drawn.quantile(0.05),
            "plain_q95": drawn.quantile(0.95),
            "score": own[of_others],
        }
    return Hindcast(float(ERRORS[np.argmax(of_all)]), pd.DataFrame(rows).T)


def held(events: pd.DataFrame, prefix: str = "") -> int:
    return int(events["reported"].between(events[f"{prefix}q05"], events[f"{prefix}q95"]).sum())


def within_three(events: pd.DataFrame) -> int:
    """The events whose mean is within a factor of 3 of the report. Both count as at least 1."""
    ratio = events["mean"].clip(lower=1) / events["reported"].clip(lower=1)
    return int(ratio.between(1 / 3, 3).sum())


def draw(results: dict[str, Hindcast], path: Path) -> None:
    figure = Figure((9.5, 4.6), layout="constrained")
    titles = {"deaths": "Deaths", "loss": "Loss (US dollars)"}
    for ax, (name, result) in zip(figure.subplots(1, 2), results.items(), strict=True):
        events = result.events
        ax.vlines(events["reported"], events["q05"], events["q95"], color="#9ecae1", label="90% forecast range")
        ax.plot(events["reported"], events["mean"], "o", color="#08519c", markersize=4, label="Predicted mean")
        ends = [0, 1e6] if name == "deaths" else [1e5, 1e12]
        ax.plot(ends, ends, color="#555555", linewidth=0.8)
        scale = "symlog" if name == "deaths" else "log"
        ax.set(xscale=scale, yscale=scale, xlabel="Reported", ylabel="Predicted", title=titles[name])
        ax.legend(frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def job_text(event: str) -> str:
    text = (SHARED / f"jobs/impact/{event}.toml").read_text(encoding="utf-8")
    return text.replace('"../../', f'"{SHARED}/') + "\n[output]\nreport = false\n"


def rows() -> Iterator[Row]:
    usage = {}
    totals = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for event in OBSERVED.index:
            (folder / "job.toml").write_text(job_text(event), encoding="utf-8")
            usage[event] = job("scenario", folder / "job.toml", 1, folder / event)
            totals[event] = pd.read_csv(folder / event / "losses.csv")
    yield from findings(totals)
    floors = pd.Series({event: used.seconds for event, used in usage.items()}) / floor()
    gigabytes = max(used.gigabytes for used in usage.values())
    measured = (
        f"median {floors.median():.1f} floors; at most {floors.max():.1f} ({floors.idxmax()}), {gigabytes:.2f} GB"
    )
    met = floors.median() <= 15 and floors.max() <= 60 and gigabytes <= 3
    yield Row(f"{len(floors)} real earthquakes", measured, "15 floors; 60 floors, 3 GB", met)


def findings(totals: dict[str, pd.DataFrame]) -> Iterator[Row]:
    results = {name: hindcast(totals, name) for name in EMPIRICAL}
    draw(results, FIGURE)
    for name, (error, events) in results.items():
        yield Row(
            f"Model error of {name}",
            f"{error:.2f}",
            f"As shipped: {EMPIRICAL[name]}",
            abs(error - EMPIRICAL[name]) < 0.06,
        )
        measured = (
            f"{held(events)} of {len(events)}; the plain range holds {held(events, 'plain_')}; {within_three(events)} "
            f"within a factor of 3; mean log score {events['score'].mean():.2f}"
        )
        case = f"Reports of {name} in the forecast range, each left out in turn"
        yield Row(case, measured, "24", held(events) >= 24) if name == "deaths" else Row(case, measured)
