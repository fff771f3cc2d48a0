"""Record spectra: their intensity measures, and subsets of them that stay like the whole.

A table of spectra has a `record` column, and a column in g for each period, named like `SA(0.3)`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from regionrisk.arrays import Array
from regionrisk.errors import InputError, listing, refuse_rows, require_columns, source_of
from regionrisk.intensity import Measure, as_measure
from regionrisk.shaking.sites import numbers_of

TOLERANCE = 0.1
_FAMILIES = {"sa_avg": Measure.sa_avg, "sa": Measure.sa}


def _ln_spectra(spectra: pd.DataFrame) -> pd.DataFrame:
    """ln SA with a row for each record and a column for each period, NaN where there is none."""
    require_columns(spectra, "record")
    refuse_rows(spectra, spectra["record"].duplicated(), "the record is repeated. Keep one row for each.")
    named = {im.periods[0]: column for column in spectra if (im := as_measure(column)) and len(im.periods) == 1}
    if not named:
        raise InputError(f"{source_of(spectra)}: there are no spectra. Name their columns like SA(0.3).")
    values = pd.DataFrame({period: numbers_of(spectra, named[period]) for period in sorted(named)})
    return np.log(values.where(values > 0)).set_axis(spectra["record"].astype("str"))


def ln_sa_at(spectra: pd.DataFrame, records: pd.Series, periods: Array) -> Array:
    """ln SA (record, period), interpolated log-log and never extrapolated."""
    table, records = _ln_spectra(spectra), records.astype("str")
    if len(lacking := records[~records.isin(table.index)].unique()):
        raise InputError(f"{source_of(spectra, 'the spectra')}: there is no record {listing(lacking)}. Add it.")
    wanted = np.setdiff1d(periods, table.columns)
    table = table.reindex(columns=np.union1d(table.columns, wanted))
    spectral = table.columns[table.columns > 0]
    filled = table[spectral].set_axis(np.log(spectral), axis=1).T.interpolate("index", limit_area="inside").T
    table[spectral] = filled.to_numpy()
    found = table.loc[records, periods]
    if (short := found.isna().any(axis=1)).any():
        raise InputError(
            f"{source_of(spectra, 'the spectra')}: record {listing(found.index[short].unique())} does not span "
            f"{min(periods):g} to {max(periods):g} s. Give longer spectra, or use another measure."
        )
    return found.to_numpy()


def record_intensity(spectra: pd.DataFrame, im: str | Measure) -> pd.Series:
    """A measure of each record, in g.

    >>> spectra = pd.DataFrame({"record": ["a"], "SA(0.1)": [0.8], "SA(0.4)": [0.2]})
    >>> record_intensity(spectra, "Sa_avg(0.1, 0.2, 0.4)").round(6).to_dict()
    {'a': 0.4}
    """
    im, records = Measure.parse(im), _ln_spectra(spectra).index.to_series()
    return pd.Series(np.exp(ln_sa_at(spectra, records, np.array(im.periods)).mean(axis=1)), records.index, name=im.name)


def is_family(im: object) -> bool:
    """Whether a measure is named with no period, to be taken at a building's or a class's own."""
    return isinstance(im, str) and im.strip().lower() in _FAMILIES


def at_period(im: str | Measure, period: float) -> Measure:
    return _FAMILIES[str(im).strip().lower()](period) if is_family(im) else Measure.parse(im)


def recondition(
    analyses: pd.DataFrame, spectra: pd.DataFrame, im: Measure, level_im: str | Measure | None = None
) -> Array:
    """Each analysis's intensity in `im`, from its record's spectrum: Nafeh and O'Reilly (2024), section 2.4.

    A record is scaled to its `level` in `level_im` if that is given, and else by `scale`, by default 1.
    """
    require_columns(analyses, "record")

    def unscaled(rows: pd.DataFrame, measure: Measure) -> Array:
        return np.exp(ln_sa_at(spectra, rows["record"], np.array(measure.periods)).mean(axis=1))

    scale = numbers_of(analyses, "scale", 1.0)
    if level_im is not None:
        require_columns(analyses, "level", *(["period"] if is_family(level_im) else []))
        scale = numbers_of(analyses, "level").copy()
        for period, rows in analyses.groupby(numbers_of(analyses, "period", 0), dropna=False).indices.items():
            scale[rows] /= unscaled(analyses.iloc[rows], at_period(level_im, period))
    return scale * unscaled(analyses, im)


def mismatch(ln_sa: Array, chosen: Array) -> Mapping[str, Array]:
    """How far groups stray from the whole set at each period, with 1 as the limit of each criterion.

    Skoulidou and Romão (2019), section 4.2: the geometric mean and the standard deviation of ln SA within 10%,
    and the skewness within the 5% limits of its standard error. `chosen` is a (group, record) mask.
    """
    centred = ln_sa - ln_sa.mean(axis=0)

    def moments(mask: Array) -> tuple[Array, Array, Array]:
        n = mask.sum(axis=1, keepdims=True)
        mean, square, cube = (mask @ centred**power / n for power in (1, 2, 3))
        variance = np.maximum(square - mean**2, 0) + 1e-10  # scaled records are all equal at one period
        skewness = (cube - 3 * mean * square + 2 * mean**3) / variance**1.5 * np.sqrt(n * (n - 1)) / (n - 2)
        return mean, np.sqrt(variance * n / (n - 1)), skewness

    (mean, std, skewness), (_, all_std, all_skewness) = moments(1.0 * chosen), moments(np.ones((1, len(ln_sa))))
    n = chosen.sum(axis=1, keepdims=True)
    error = np.sqrt(6 * n * (n - 1) / ((n - 2) * (n + 1) * (n + 3)))
    return {
        "mean": np.abs(np.expm1(mean)) / TOLERANCE,
        "std": np.where(all_std > 1e-4, np.abs(std / all_std - 1) / TOLERANCE, 0),
        "skewness": np.abs(skewness - all_skewness) / (ndtri(0.975) * error),
    }


def regroup(ln_sa: Array, size: int, count: int, rng: np.random.Generator) -> Array:
    """A (group, record) mask of `count` groups of `size` records, each meeting the three criteria.

    Each starts as a random group, and swaps records until it does. Swaps for the worse, allowed less and less
    and then afresh, free it from dead ends.
    """
    if not 4 <= size < len(ln_sa):
        raise InputError(f"group_size is {size}. Give 4 or more, and fewer than the {len(ln_sa)} records.")

    def excess(order: Array) -> Array:
        return np.maximum(np.array(list(mismatch(ln_sa, order < size).values())) - 1, 0).mean(axis=2).sum(axis=0)

    order = rng.permuted(np.tile(np.arange(len(ln_sa)), (count, 1)), axis=1)  # places below `size` are in the group
    cost = excess(order)
    for step in range(50_000):
        if not len(open_ := np.flatnonzero(cost > 0)):
            return order < size
        trial = order[open_]
        leaving, joining = (rng.integers(*span, (len(open_), 1)) for span in ((0, size), (size, len(ln_sa))))
        trial = np.where(trial == leaving, joining, np.where(trial == joining, leaving, trial))
        new = excess(trial)
        take = new < cost[open_] + 0.02 * 0.997 ** (step % 1500) * rng.exponential(size=len(open_))
        order[open_[take]], cost[open_[take]] = trial[take], new[take]
    raise InputError(
        f"{len(open_)} of {count} groups of {size} records could not be made to match the spectra of all "
        f"{len(ln_sa)}. Raise group_size, or use the bootstrap."
    )
