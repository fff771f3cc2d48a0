"""`regionrisk fit`: fragility from a survey or from structural analyses."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from regionrisk.errors import InputError, blame
from regionrisk.fragility.curves import TabulatedCurves
from regionrisk.fragility.fitting.cloud import fit_cloud
from regionrisk.fragility.fitting.empirical import compare_measures, fit_empirical
from regionrisk.fragility.fitting.result import Fit
from regionrisk.fragility.fitting.statistics import failure_rates, resample_statistics
from regionrisk.fragility.fitting.stripes import ESTIMATORS, fit_stripes
from regionrisk.fragility.fitting.survey import Survey
from regionrisk.intensity import parse_measures
from regionrisk.inventory.attach import ShakenBuildings
from regionrisk.io.analyses import read_analyses, read_spectra
from regionrisk.io.nrml_fragility import write_nrml_fragility
from regionrisk.jobs.outputs import add_buildings, earthquake_findings
from regionrisk.jobs.study import Study
from regionrisk.report.findings import Findings


def _keywords(study: Study, function: Callable[..., Fit], *own: str) -> dict[str, Any]:
    """The keys of [fit] as a function's keywords. One that the method would ignore is an error."""
    keys = study.need(study.job.fit, "[fit]")
    given = {key: getattr(keys, key) for key in keys.model_fields_set - set(own)}
    if unused := sorted(set(given) - set(inspect.signature(function).parameters)):
        raise InputError(f"{study.path}: fit.{unused[0]} has no meaning for the method {keys.method!r}. Remove it.")
    return given | {"method": keys.method, "seed": study.job.seed}


class _SurveyJob:
    def __init__(self, study: Study) -> None:
        self._study, self._keys = study, study.need(study.job.fit, "[fit]")
        self._options: dict[str, Any] = {
            "damage_states": study.inventory.damage_states,
            "unmatched": study.inventory.unmatched,
        }
        self._keywords = _keywords(study, fit_empirical, "candidates") | self._options
        with blame(study.inventory.file):
            self._survey = Survey(study.buildings, self._keys.im, **self._options)
        self._measures = parse_measures([*self._survey.measures.values(), *self._keys.candidates, *study.ims])
        self._shaken = None
        if study.job.earthquakes:
            self._shaken = ShakenBuildings(study.buildings, study.shaking, self._measures, self._survey.status)
        else:
            self._survey.attached()

    def run(self) -> Findings:
        study, status = self._study, self._survey.status
        findings = earthquake_findings(study, self._measures) if self._shaken else Findings()
        add_buildings(findings, study, status, self._shaken.columns() if self._shaken else {})
        survey = findings.layers["buildings"][status.ok]
        with blame(study.inventory.file):
            findings.fits = [fit_empirical(survey, **self._keywords)]
        if self._keys.candidates:
            findings.tables["measures"] = compare_measures(
                survey, self._keys.candidates, method=self._keys.method, **self._options
            )
        return findings


class _AnalysesJob:
    def __init__(self, study: Study) -> None:
        keys = study.need(study.job.fit, "[fit]")
        self._function: Callable[..., Fit] = fit_stripes if keys.method in ESTIMATORS else fit_cloud
        self._keywords: dict[str, Any] = {"thresholds": None} | _keywords(study, self._function)
        for name, table, read in (
            ("analyses", study.need(keys.analyses, "fit.analyses"), read_analyses),
            ("spectra", keys.spectra, read_spectra),
        ):
            self._keywords[name] = table and read(table.file, **table.options())

    def check(self) -> None:
        """Whether analyses can be fitted shows only by fitting them, which is quick without resampling."""
        self._function(**self._keywords | {"resampling": "none", "group_size": None})

    def run(self) -> Findings:
        return Findings({"analyses": len(self._keywords["analyses"])}, fits=[self._function(**self._keywords)])


def _job(study: Study) -> _SurveyJob | _AnalysesJob:
    method = study.need(study.job.fit, "[fit]").method
    return _AnalysesJob(study) if method in ESTIMATORS or "cloud" in method else _SurveyJob(study)


def prepare(study: Study) -> None:
    if isinstance(job := _job(study), _AnalysesJob):
        job.check()


def _curve_tables(fit: Fit, name: str) -> dict[str, pd.DataFrame]:
    tabulated = any(isinstance(curves, TabulatedCurves) for curves in fit.fragility.values())
    return {name: fit.table} | ({f"{name}_tabulated": fit.fragility.to_frame()} if tabulated else {})


def run(study: Study, folder: Path) -> Findings:
    job, keys = _job(study), study.job.hazard
    findings = job.run()
    fit, tables = findings.fits[0], findings.tables
    # A survey's job may hold a whole region's hazard, for `annual`. Only one site's gives a failure rate.
    rated = keys and (keys.site or isinstance(job, _AnalysesJob))
    hazard = study.site_curves([curves.im for curves in fit.fragility.values()]) if rated else None
    tables |= _curve_tables(fit, "fragility") | {"observed": (fit.members or fit).observed}
    if fit.members:
        tables |= _curve_tables(fit.members, "building_fragility")
    if len(fit.resamples) or hazard:
        tables["resamples"] = failure_rates(fit, hazard) if hazard else fit.resamples
    if len(fit.resamples):
        tables["statistics"] = resample_statistics(fit, hazard)
    write_nrml_fragility(fit.fragility, folder / "fragility.xml")
    findings.summary |= {"method": fit.method, "fragility": fit.table.to_dict("records")}
    findings.fragility = fit.fragility
    return findings
