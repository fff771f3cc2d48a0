"""Our curves as OpenQuake's NRML 0.5."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from regionrisk.core.errors import warn
from regionrisk.core.files import NRML_SIGNATURE, FilePath
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import Curves, LognormalCurves
from regionrisk.fragility.frames.reading import DOUBTS_APART
from regionrisk.fragility.frames.writing import tabulation_levels
from regionrisk.fragility.provenance import as_sentence
from regionrisk.fragility.sets import FragilitySet, StateDependentSet
from regionrisk.fragility.suffixed import to_suffixed


def write_nrml_fragility(fragility: FragilitySet, file: FilePath) -> None:
    """Write curves for OpenQuake. Its names allow no spaces, and it calls our Sa_avg `Sa_avg3`.

    State-dependent curves get a class for each state, whose name ends in /DS0, /DS1 and so on.
    """
    states = _state_names(fragility.states)
    root = Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    model = SubElement(root, "fragilityModel", id="regionrisk", assetCategory="buildings", lossCategory="structural")
    notes = [NRML_SIGNATURE, *fragility.doubts, *map(as_sentence, fragility.fitted_under)]
    SubElement(model, "description").text = _printable(DOUBTS_APART.join(notes))
    SubElement(model, "limitStates").text = " ".join(states)
    classes = to_suffixed(fragility) if isinstance(fragility, StateDependentSet) else fragility
    for taxonomy, curves in classes.items():
        function = SubElement(model, "fragilityFunction", id=_printable(taxonomy))
        imls = SubElement(function, "imls", imt=_openquake_name(curves.im))
        if isinstance(curves, LognormalCurves) and np.isfinite(curves.medians).all():
            _fill_continuous(function, imls, curves, states)
        else:
            _fill_discrete(function, imls, curves, states)
    indent(root)
    ElementTree(root).write(Path(file), encoding="utf-8", xml_declaration=True)


def _state_names(states: Sequence[str]) -> list[str]:
    """The states in the letters that OpenQuake allows, or numbered if two would then be alike."""
    names = [re.sub(r"[^A-Za-z0-9_-]+", "_", state) for state in states]
    if len(set(names)) == len(names):
        return names
    return [f"ds{number}" for number in range(1, len(names) + 1)]


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f]", " ", text)


def _fill_continuous(function: Element, imls: Element, curves: LognormalCurves, states: list[str]) -> None:
    """NRML gives a lognormal by its arithmetic mean and standard deviation."""
    function.set("format", "continuous")
    function.set("shape", "logncdf")
    low, high = curves.limits
    imls.set("minIML", f"{low or 1e-6:.9g}")
    imls.set("maxIML", f"{min(high, 100):.9g}")
    imls.set("noDamageLimit", f"{curves.no_damage_limit:.9g}")
    for state, median, beta in zip(states, curves.medians, curves.betas, strict=True):
        mean = median * np.exp(beta**2 / 2)
        deviation = mean * np.sqrt(np.expm1(beta**2))
        SubElement(function, "params", ls=state, mean=f"{mean:.12g}", stddev=f"{deviation:.12g}")


def _fill_discrete(function: Element, imls: Element, curves: Curves, states: list[str]) -> None:
    """Any other curves are written as probabilities at levels."""
    levels = tabulation_levels(curves)
    levels = levels[(levels > 0) & (levels >= curves.no_damage_limit)]
    function.set("format", "discrete")
    imls.set("noDamageLimit", f"{curves.no_damage_limit or 1e-10:.9g}")
    imls.text = " ".join(f"{level:.9g}" for level in levels)
    for state, poes in zip(states, curves.exceedance(levels).T, strict=True):
        SubElement(function, "poes", ls=state).text = " ".join(f"{poe:.9g}" for poe in poes)


def _openquake_name(im: Measure) -> str:
    if len(im.periods) == 1:
        return im.name
    period = round(im.periods[-1] / 3, 10)
    if im == Measure.sa_avg(period):
        return f"Sa_avg3({period})"
    warn(f"{im} is written to NRML as AvgSA. Give OpenQuake the same periods.", rank="note")
    return "AvgSA"
