"""Ruptures in OpenQuake's NRML."""

import itertools
from xml.etree.ElementTree import Element

import numpy as np

from regionrisk.arrays import Array
from regionrisk.errors import InputError
from regionrisk.io.files import FilePath
from regionrisk.io.xml import child, number, numbers, xml_root
from regionrisk.shaking.rupture import Rupture, between_edges, down_dip

_CORNERS = ("topLeft", "topRight", "bottomRight", "bottomLeft")


def read_nrml_rupture(file: FilePath, magnitude: float | None, rake: float | None) -> Rupture:
    with xml_root(file) as root:
        rupture = child(root, "singlePlaneRupture", "multiPlanesRupture", "simpleFaultRupture", "complexFaultRupture")
        child(rupture, *_SURFACES)
        if rupture.find("kiteSurface") is not None:
            raise InputError("a <kiteSurface> is not read. Give it as a complex fault.")
        planes = [_SURFACES[surface.tag](surface) for surface in rupture if surface.tag in _SURFACES]
        if not planes:
            raise InputError(f"the surfaces must be directly inside <{rupture.tag}>. Move them there.")
        return Rupture(
            number(child(rupture, "magnitude")) if magnitude is None else magnitude,
            number(child(rupture, "rake")) if rake is None else rake,
            _point(child(rupture, "hypocenter")),
            np.concatenate(planes),
        )


def _point(element: Element) -> tuple[float, float, float]:
    return number(element, "lon"), number(element, "lat"), number(element, "depth")


def _line(element: Element, width: int) -> Array:
    values = numbers(child(element, "posList"))
    if len(values) % width or len(values) < 2 * width:
        raise InputError(f"<{element.tag}> needs two or more points, each of {width} numbers. Correct its <posList>.")
    return values.reshape(-1, width)


def _planar(surface: Element) -> Array:
    corners = np.array([_point(child(surface, corner)) for corner in _CORNERS])
    return between_edges(corners[:2], corners[:1:-1])


def _simple(surface: Element) -> Array:
    top, bottom, dip = (number(child(surface, tag)) for tag in ("upperSeismoDepth", "lowerSeismoDepth", "dip"))
    return between_edges(*(down_dip(_line(surface, 2), dip, depth) for depth in (top, bottom)))


def _complex(surface: Element) -> Array:
    edges = [child(surface, "faultTopEdge"), *surface.iter("intermediateEdge"), child(surface, "faultBottomEdge")]
    lines = [_line(edge, 3) for edge in edges]
    return np.concatenate([between_edges(upper, lower) for upper, lower in itertools.pairwise(lines)])


_SURFACES = {"planarSurface": _planar, "simpleFaultGeometry": _simple, "complexFaultGeometry": _complex}
