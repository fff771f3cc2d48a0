"""What each result column holds, its unit and its colours: one account for maps, GIS styles and the report."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from regionrisk.core.arrays import Array

MONEY = "value units"
Units = Mapping[str, str]  # a run's consequences, each with its unit or ''
UNITS = "consequence_units"  # the key of a result layer's `attrs` that holds them
QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}  # the ends and the middle of every range
FIRST_OR_WORSE = 2  # the lightest state with `_or_worse` columns: that of state 1 is all but the undamaged
CURVE_ENDINGS = ("", "_se", "_aggregate", "_aggregate_se")  # of a quantity's columns in the loss curves of events
# Sequential scales that stay in order for colour-blind readers and in grey: ColorBrewer's YlOrRd, Purples and
# YlGnBu (Cynthia Brewer, colorbrewer2.org, Apache-2.0).
DAMAGE = ("#ffffb2", "#fed976", "#feb24c", "#fd8d3c", "#fc4e2a", "#e31a1c", "#b10026")
SPREAD = ("#f2f0f7", "#dadaeb", "#bcbddc", "#9e9ac8", "#807dba", "#6a51a3", "#4a1486")
SHAKING = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")  # its RdBu, about zero


class Quantity(NamedTuple):
    title: str
    unit: str = ""
    colours: tuple[str, ...] = DAMAGE

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


_IM = r"(?:hazard_)?(pga|sa(?:_avg)?(?:_\d+p\d+)+)"
_KNOWN = {
    rf"{_IM}_median": Quantity("Median {im}", "g", SHAKING),
    rf"{_IM}_sigma_ln": Quantity("Standard deviation of {im}", "ln", SPREAD),
    rf"{_IM}_envelope_median": Quantity("Median of the largest {im} of the shocks", "g", SHAKING),
    rf"{_IM}_updated_median": Quantity("Median {im}, given the survey too", "g", SHAKING),
    rf"{_IM}_updated_sigma_ln": Quantity("Standard deviation of {im}, given the survey too", "ln", SPREAD),
    rf"{_IM}_rp(\w+)": Quantity("{im} with a return period of {1} years", "g", SHAKING),
    rf"{_IM}_recorded": Quantity("Recorded {im}", "g", SHAKING),
    rf"{_IM}_model": Quantity("Median {im} of the model alone", "g", SHAKING),
    rf"{_IM}_predicted": Quantity("Median {im}, given all stations", "g", SHAKING),
    rf"{_IM}_left_out": Quantity("Median {im}, given the other stations", "g", SHAKING),
    rf"{_IM}_left_out_sigma_ln": Quantity("Standard deviation of {im}, given the other stations", "ln", SPREAD),
    rf"{_IM}_left_out_z": Quantity("Recorded {im} less the other stations' prediction", "standard deviations"),
    r"p_ds(\d+)": Quantity("Probability of damage state {0}", "0 to 1"),
    r"n_ds(\d+)": Quantity("Buildings in damage state {0}", "buildings"),
    r"n_ds(\d+)_q(\d+)": Quantity("Buildings in damage state {0}, percentile {1}", "buildings"),
    r"p_ds(\d+)_or_worse": Quantity("Probability of damage state {0} or worse", "0 to 1"),
    r"n_ds(\d+)_or_worse": Quantity("Buildings in damage state {0} or worse", "buildings"),
    r"n_ds(\d+)_or_worse_q(\d+)": Quantity("Buildings in damage state {0} or worse, percentile {1}", "buildings"),
    r"n_ds(\d+)_residual": Quantity("Surveyed in damage state {0}, observed less predicted", "buildings", DIVERGING),
    r"n_ds(\d+)_or_worse_residual": Quantity(
        "Surveyed in damage state {0} or worse, observed less predicted", "buildings", DIVERGING
    ),
    r"state_residual": Quantity("Damage, observed less predicted", "states", DIVERGING),
    r"buildings_surveyed": Quantity("Buildings surveyed", "buildings", SPREAD),
    r"rate_ds(\d+)": Quantity("Rate of damage state {0} or worse", "per year"),
    r"p_damaged": Quantity("Probability of any damage", "0 to 1"),
    r"loss_mean": Quantity("Mean loss", MONEY),
    r"loss_std": Quantity("Standard deviation of loss", MONEY, SPREAD),
    r"loss_ratio": Quantity("Mean loss over value", "ratio"),
    r"loss_q(\d+)": Quantity("Loss, percentile {0}", MONEY),
    r"loss_rp(\w+)_se": Quantity("Loss with a return period of {0} years, standard error", MONEY, SPREAD),
    r"loss_se": Quantity("Loss in the largest event, standard error", MONEY, SPREAD),
    r"loss_aggregate": Quantity("Loss summed over the year", MONEY),
    r"loss_aggregate_se": Quantity("Loss summed over the year, standard error", MONEY, SPREAD),
    r"loss_rp(\w+)": Quantity("Loss with a return period of {0} years", MONEY),
    r"loss_mean_q(\d+)": Quantity("Mean loss, percentile {0} over the rival models", MONEY),
    r"loss_mean_(\w+)": Quantity("Mean loss under {0} alone", MONEY),
    r"loss_exposed": Quantity("Exposed to loss", MONEY, SPREAD),
    r"loss_annual": Quantity("Annualised loss", f"{MONEY} per year"),
    r"loss_annual_q(\d+)": Quantity("Annualised loss, percentile {0} over the rival models", f"{MONEY} per year"),
    r"loss_annual_(\w+)": Quantity("Annualised loss under {0} alone", f"{MONEY} per year"),
    r"damaged_(\w+)": Quantity("Damaged buildings over the rival models: {0}", "buildings"),
    r"ael": Quantity("Annualised loss", f"{MONEY} per year"),
    r"ael_ratio": Quantity("Annualised loss over value", "per year"),
    r"ael_q(\d+)": Quantity("Annualised loss, percentile {0} over the rival models", f"{MONEY} per year"),
    r"ael_(\w+)": Quantity("Annualised loss under {0} alone", f"{MONEY} per year"),
    r"inspection_value": Quantity("Variance of the damage total that ten more inspections remove", "share", SPREAD),
    r"inspection_rank": Quantity("Rank for further inspections", "1 is first", SPREAD),
    r"inspected": Quantity("Buildings with an observed damage state", "buildings", SPREAD),
    r"buildings": Quantity("Buildings with results", "buildings", SPREAD),
    r"buildings_left_out": Quantity("Buildings left out", "buildings", SPREAD),
    r"value": Quantity("Value", MONEY, SPREAD),
    r"places": Quantity("Places that the row is spread over", "places", SPREAD),
    r"count": Quantity("Buildings in the row", "buildings", SPREAD),
    r"vs30": Quantity("Vs30", "m/s", SPREAD),
    r"rjb_km": Quantity("Joyner-Boore distance", "km", SPREAD),
    r"depth": Quantity("Depth", "km", SPREAD),
    r"rake": Quantity("Rake", "degrees", SPREAD),
    r"level": Quantity("Median shaking", "g", SHAKING[2:3] + SHAKING[2:] + ("#081d58",)),
    r"status": Quantity("Whether the row was used, or why not"),
}


def quantity(column: str, units: Units | None = None) -> Quantity | None:
    """What a result column holds, or None if it is not one of ours.

    >>> quantity("sa_avg_0p25_median").label
    'Median Sa_avg(0.25) (g)'
    >>> quantity("deaths_q95", {"deaths": "people"}).label
    'Deaths, percentile 95 (people)'
    """
    units = units or {}
    for name, unit in units.items():
        if name != "loss" and column.startswith(f"{name}_") and (as_loss := _known("loss" + column[len(name) :])):
            words = name.replace("_", " ")
            title = re.sub("[Ll]oss", words, as_loss.title, count=1)
            return Quantity(capitalised(title), as_loss.unit.replace(MONEY, unit).strip(), as_loss.colours)
    known = _known(column)
    if known and column != "value":
        return known._replace(unit=known.unit.replace(MONEY, units.get("loss") or MONEY))
    return known


@lru_cache(1024)
def _known(column: str) -> Quantity | None:
    for pattern, known in _KNOWN.items():
        if match := re.fullmatch(pattern, column):
            parts = [re.sub(r"^0(?=\d)", "", part) for part in match.groups()]  # the 05 of q05 is 5
            parts = [re.sub(r"^(\d+)p(\d+)$", r"\1.\2", part) for part in parts]  # 72p5 years are 72.5
            im = _measure_name(match[1]) if parts else ""
            return known._replace(title=known.title.format(*parts, im=im))
    return None


def curve_names(
    names: Iterable[str], endings: Sequence[str] = CURVE_ENDINGS, taken: Iterable[str] = ()
) -> dict[str, str]:
    """How each name starts its columns in the loss curves of events. Underscores part it from another's columns.

    >>> curve_names(["deaths", "deaths_se"])
    {'deaths': 'deaths', 'deaths_se': 'deaths_se_'}
    """
    used = set(taken)
    starts = dict.fromkeys(names, "")
    for name in sorted(starts, key=len):
        start = name
        while used & {start + ending for ending in endings}:
            start += "_"
        used |= {start + ending for ending in endings}
        starts[name] = start
    return starts


def capitalised(words: str) -> str:
    """With a capital first, and the other letters as they are."""
    return words[:1].upper() + words[1:]


def headline_columns(units: Units) -> list[str]:
    """The columns that may hold the means of the consequences other than the loss."""
    return [f"{name}_{ending}" for name in units if name != "loss" for ending in ("mean", "annual")]


def _measure_name(in_column: str) -> str:
    """Sa_avg(0.25) for sa_avg_0p25."""
    family, *periods = re.split(r"_(?=\d)", in_column)
    name = "Sa_avg" if family == "sa_avg" else family.upper()
    if not periods:
        return name
    return f"{name}({', '.join(periods).replace('p', '.')})"


def described(column: str, units: Units | None = None) -> Quantity:
    """What a column holds. One that is not ours has its name as its title."""
    return quantity(column, units) or Quantity(column)


def class_edges(values: Array, classes: int = 7) -> Array:
    """Round edges for colour classes: even steps, or growing ones for values that span decades.

    >>> class_edges([0.88, 0.98]).round(2).tolist()
    [0.75, 0.8, 0.85, 0.9, 0.95, 1.0]
    """
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values) > 1e-6 * np.abs(values).max():
        centre = values[0] if len(values) else 0
        return np.sort([centre * 0.99, centre * 1.01]) if centre else np.array([0.0, 1.0])
    if values.min() >= 0 and values.max() > 8 * np.quantile(values[values > 0], 0.25):
        return _growing_edges(values, classes)
    return _even_edges(values.min(), values.max(), classes)


def _growing_edges(values: Array, classes: int) -> Array:
    """Edges such as 1, 2, 5, 10, counted down from the largest value. The lowest class takes all that is below."""
    low = values.min()
    high = values.max()
    rungs = [1, 2, 5] if high > 40 * np.quantile(values, 0.1) else [1, 1.5, 2, 3, 5, 7]
    decades = 10.0 ** np.arange(np.floor(np.log10(high)) - 4, np.log10(high) + 2)
    ladder = np.outer(decades, rungs).ravel()
    edges = ladder[: np.searchsorted(ladder, high) + 1][-classes:]
    if edges[0] >= low:
        return np.append(0, edges)
    return edges[np.searchsorted(edges, low) - 1 :]


def _even_edges(low: float, high: float, classes: int) -> Array:
    """Edges at the smallest round step that covers the range in so many classes."""
    if 0 < 0.8 * high < low:  # values that barely differ must not span the whole scale
        low = 0.9 * low
        high = 1.1 * high if high > 1 else min(1.1 * high, 1)  # a probability stops at 1
    steps = np.array([1, 2, 2.5, 5, 10, 20]) * 10 ** np.floor(np.log10((high - low) / classes))
    step = next(step for step in steps if np.ceil(high / step) - np.floor(low / step) <= classes)
    edges = np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step
    return np.concatenate([[min(edges[0], low)], edges[1:-1], [max(edges[-1], high)]])


def class_colours(colours: tuple[str, ...], edges: Array) -> list[str]:
    """One colour for each class, from both ends of the scale."""
    classes = len(edges) - 1
    if classes < 2:
        return [colours[3]]
    return [colours[round(place)] for place in np.linspace(0, len(colours) - 1, classes)]


def short(number: float | None) -> str:
    """A number as a legend or a sentence shows it, never with an `e`.

    >>> [short(x) for x in (2_086_378_782, 56_410, 12.345, 0.000123, None)]
    ['2.09 billion', '56,410', '12.3', '0.000123', '']
    >>> short(1e-5)
    '0.00001'
    """
    if number is None or not np.isfinite(number):
        return ""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(number) >= size * 0.9995:
            return f"{_three_figures(number / size)} {word}"
    if 0 < abs(number) < 0.9995e-7:  # too many zeros to count
        figures, exponent = f"{number:.2e}".split("e")
        power = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return f"{float(figures):g} \N{MULTIPLICATION SIGN} 10{power}"
    return _three_figures(number)


def _three_figures(number: float) -> str:
    """Or the whole number, if it has more."""
    if abs(number) >= 99.95:
        return f"{number:,.0f}"
    return np.format_float_positional(float(number) + 0.0, precision=3, fractional=False, trim="-")
