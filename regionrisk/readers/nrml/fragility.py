"""Fragility and vulnerability in OpenQuake's NRML 0.4 and 0.5."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from regionrisk.core.errors import InputError, blame, listing, warn
from regionrisk.core.files import NRML_SIGNATURE, FilePath
from regionrisk.core.measures import Measure, to_g
from regionrisk.fragility.curves import Curves, LognormalCurves, TabulatedCurves
from regionrisk.fragility.frames.reading import DOUBTS_APART
from regionrisk.fragility.provenance import from_sentence
from regionrisk.fragility.sets import FragilitySet
from regionrisk.fragility.suffixed import from_suffixed, names_states
from regionrisk.fragility.vulnerability import MassVulnerability, Vulnerability, check_functions
from regionrisk.readers.files.xml import attribute, child, number, numbers, xml_root
from regionrisk.readers.openquake_measures import openquake_measures

T = TypeVar("T")


class _Function(NamedTuple):
    """The `element` of one class's function, and OpenQuake's name of its measure."""

    taxonomy: str
    imt: str
    element: Element


def _functions(model: Element, tag: str) -> list[_Function]:
    """The functions of a model in NRML 0.5."""
    return [
        _Function(attribute(element, "id"), attribute(child(element, "imls"), "imt"), element)
        for element in model.iter(tag)
    ]


def _by_class(
    functions: list[_Function], im: str | Measure | None, read: Callable[[Element, Measure], T]
) -> dict[str, T]:
    """Read each function that is in an acceleration. `im` names the measure of those in AvgSA."""
    average_names = [function.imt for function in functions if re.match(r"(?i)avgsa|sa_avg\d", function.imt)]
    averages = openquake_measures(average_names, im)
    classes = {}
    others = []
    for taxonomy, imt, element in functions:
        with blame(f"class {taxonomy!r}"):
            if taxonomy in classes:
                raise InputError("it has two functions. Keep one.")
            if re.match(r"(?i)pga$|sa\b|sa_avg|avgsa", imt):
                classes[taxonomy] = read(element, averages.get(imt) or Measure.parse(imt))
            else:
                others.append(f"{taxonomy} ({imt})")
    if not classes:
        raise InputError(f"no function is in PGA, SA or Sa_avg. Give some. It has: {listing(others) or 'none'}.")
    if others:
        warn(f"the functions of {listing(others)} are not in PGA, SA or Sa_avg, and are left out.")
    return classes


def read_nrml_fragility(file: FilePath, name: str, im: str | Measure | None, encoding: str | None) -> FragilitySet:
    with xml_root(file, encoding) as root:
        model = child(root, "fragilityModel")
        states = (child(model, "limitStates").text or "").replace(",", " ").split()
        functions = _functions(model, "fragilityFunction")
        for element in model.iter("ffs"):  # NRML 0.4
            taxonomy = (child(element, "taxonomy").text or "").strip()
            functions.append(_Function(taxonomy, attribute(child(element, "IML"), "IMT"), element))
        classes = _by_class(functions, im, lambda element, measure: _curves(element, measure, states))
        signature, *notes = model.findtext("description", "").strip().split(DOUBTS_APART)
        if signature != NRML_SIGNATURE:
            notes = []
        fits = tuple(filter(None, map(from_sentence, notes)))
        doubts = [note for note in notes if not from_sentence(note)]
        fragility = FragilitySet(classes, tuple(states), name, doubts=doubts, fitted_under=fits)
        if names_states(fragility):
            try:
                return replace(from_suffixed(fragility), fitted_under=fits)
            except InputError as error:  # each function still serves the buildings that are called by its name
                doubt = f"these are read as ordinary curves, and not as state-dependent ones: {error}"
                fragility = replace(fragility, doubts=[*fragility.doubts, doubt])
        return fragility.checked()


def _unit(imls: Element) -> float:
    """The levels' own unit, in g."""
    return float(to_g(np.ones(1), imls.get("imlUnit", "g").replace("^", ""))[0])


def _curves(function: Element, im: Measure, states: list[str]) -> Curves:
    """One class's curves, discrete or continuous, in the order of `states`."""
    imls = child(function, "imls", "IML")
    unit = _unit(imls)
    onset = unit * number(imls, "noDamageLimit", number(function, "noDamageLimit", 0))
    given = [part for part in function if "ls" in part.attrib]
    by_state = {attribute(part, "ls"): part for part in given}
    if sorted(by_state) != sorted(states) or len(given) != len(states) or not states:
        raise InputError(f"it has the states {list(by_state)}. Give each of {states} once.")
    if given[0].tag in ("poes", "ffd"):
        levels = unit * numbers(imls)
        poes = [numbers(child(by_state[state], "poes", "poEs")) for state in states]
        if {len(row) for row in poes} != {len(levels)}:
            raise InputError("give each state one probability for each level.")
        return TabulatedCurves(im, levels, np.transpose(poes), no_damage_limit=onset)

    if function.get("shape", function.get("type", "logncdf")) not in ("logncdf", "lognormal"):
        raise InputError("its shape is not lognormal. Give it in the discrete format.")
    # NRML gives the arithmetic mean and standard deviation, not the median and beta.
    mean = np.array([number(child(by_state[state], "params"), "mean") for state in states])
    deviation = np.array([number(child(by_state[state], "params"), "stddev") for state in states])
    if min(mean.min(), deviation.min()) <= 0:
        raise InputError("give every mean and stddev above zero.")
    spread = 1 + (deviation / mean) ** 2  # exp(beta^2)
    lowest = unit * number(imls, "minIML", 0)
    highest = unit * number(imls, "maxIML", 0) or np.inf
    medians = unit * mean / np.sqrt(spread)
    betas = np.sqrt(np.log(spread))
    return LognormalCurves(im, medians, betas, limits=(lowest, highest), no_damage_limit=onset)


def read_nrml_vulnerability(file: FilePath, im: str | Measure | None, encoding: str | None) -> dict[str, Vulnerability]:
    with xml_root(file, encoding) as root:
        model = child(root, "vulnerabilityModel")
        functions = _functions(model, "vulnerabilityFunction")
        for group in model.iter("discreteVulnerabilitySet"):  # NRML 0.4, whose functions share their group's levels
            for function in group.findall("discreteVulnerability"):
                levels = child(group, "IML")
                function.append(levels)
                function.set("lossCategory", group.get("lossCategory", ""))
                taxonomy = attribute(function, "vulnerabilityFunctionID")
                functions.append(_Function(taxonomy, attribute(levels, "IMT"), function))
        classes = _by_class(functions, im, _vulnerability)
        for taxonomy, _, function in functions:
            if taxonomy in classes:
                classes[taxonomy].category = function.get("lossCategory") or model.get("lossCategory")
    check_functions(classes, file)
    return classes


def _vulnerability(function: Element, im: Measure) -> Vulnerability:
    imls = child(function, "imls", "IML")
    levels = _unit(imls) * numbers(imls)
    distribution = function.get("dist", function.get("probabilisticDistribution"))
    if distribution in ("LN", "BT"):
        ratios = numbers(child(function, "meanLRs", "lossRatio"))
        covs = numbers(child(function, "covLRs", "coefficientsVariation"))
        return Vulnerability(im, levels, ratios, covs, "lognormal" if distribution == "LN" else "beta", quiet=True)
    rows = function.findall("probabilities")
    if distribution != "PM" or {len(numbers(row)) for row in rows} != {len(levels)}:
        raise InputError("give it the dist LN or BT, or PM with one probability for each level and loss ratio.")
    ratios = np.array([number(row, "lr") for row in rows])
    masses = np.array([numbers(row) for row in rows])  # (ratio, level)
    return MassVulnerability(im, levels, ratios, masses.T)
