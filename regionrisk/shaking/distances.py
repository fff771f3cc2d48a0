"""Source-to-site distances in km.

Sites are unit vectors. Planes are (plane, 4, 3) arrays of corners, as in `Rupture`.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from regionrisk.arrays import Array
from regionrisk.shaking.sphere import RADIUS_KM, arc_km, unit_vectors

_PIECE_KM = 25.0  # a flat piece this long sags 12 m below the curved surface
_TINY = 1e-9  # radians, 6 mm: a shorter edge is a point


def _length(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _edges(corners: Array) -> Iterator[tuple[Array, Array]]:
    return zip(corners, np.roll(corners, -1, axis=0), strict=True)


def _on_surface(planes: Array) -> Array:
    return unit_vectors(planes[..., 0], planes[..., 1])


def rhypo(hypocentre: tuple[float, float, float], sites: Array) -> Array:
    """To the hypocentre: the epicentral distance and the depth, in quadrature."""
    lon, lat, depth = hypocentre
    return np.hypot(arc_km(_length(sites - unit_vectors(lon, lat))), depth)


def rjb(planes: Array, sites: Array) -> Array:
    """To the surface projection, along the ground, and zero above the rupture."""
    return reduce(np.minimum, (_to_outline(corners, sites) for corners in _on_surface(planes)))


def _to_outline(corners: Array, sites: Array) -> Array:
    chord = reduce(np.minimum, (_length(sites - corner) for corner in corners))
    km = arc_km(chord)
    for a, b in _edges(corners):
        normal = np.cross(a, b)
        if (size := _length(normal)) > _TINY:
            normal /= size
            abreast = (sites @ np.cross(normal, a) > 0) & (sites @ np.cross(b, normal) > 0)
            across = RADIUS_KM * np.arcsin(np.minimum(np.abs(sites[abreast] @ normal), 1))
            km[abreast] = np.minimum(km[abreast], across)
    for triangle in _triangles(corners):
        normals = np.array([np.cross(a, b - a) for a, b in _edges(triangle)])
        if abs(turn := normals[0] @ (triangle[2] - triangle[0])) > _TINY**2:
            km[(sites @ normals.T * turn > 0).all(axis=1)] = 0
    return km


def _triangles(corners: Array) -> tuple[Array, Array]:
    return corners[[0, 1, 2]], corners[[0, 2, 3]]


def short_pieces(planes: Array) -> Array:
    """Cut planes into pieces short enough to be flat, with Earth-centred corners in km."""
    pieces = []
    for corners, depths in zip(_on_surface(planes), planes[..., 2], strict=True):
        nodes = np.column_stack([corners, RADIUS_KM - depths])
        along, down = (
            np.linspace(0, 1, 2 + math.floor(arc_km(_length(corners[end] - corners[0])) / _PIECE_KM)) for end in (1, 3)
        )
        top, bottom = (np.outer(1 - along, nodes[i]) + np.outer(along, nodes[j]) for i, j in ((0, 1), (3, 2)))
        mesh = np.multiply.outer(1 - down, top) + np.multiply.outer(down, bottom)
        mesh = mesh[..., :3] * (mesh[..., 3] / _length(mesh[..., :3]))[..., None]
        cells = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
        pieces.append(cells.reshape(-1, 4, 3))
    return np.concatenate(pieces)


def rrup(pieces: Array, sites: Array) -> Array:
    """To the nearest point of the rupture's `short_pieces`, in a straight line."""
    points = sites * RADIUS_KM
    return reduce(np.minimum, (_to_triangle(half, points) for piece in pieces for half in _triangles(piece)))


def _to_triangle(corners: Array, points: Array) -> Array:
    normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    km = np.full(len(points), np.inf)
    facing = np.full(len(points), _length(normal) > _TINY)
    for a, b in _edges(corners):
        offset, edge = points - a, b - a
        share = np.clip(offset @ edge / max(edge @ edge, _TINY**2), 0, 1)
        km = np.minimum(km, _length(offset - np.outer(share, edge)))
        facing &= offset @ np.cross(normal, edge) >= 0
    km[facing] = np.abs((points[facing] - corners[0]) @ normal) / _length(normal)
    return km


def rx(planes: Array, sites: Array) -> Array:
    """Across the strike from the top edge, positive on the hanging wall.

    Of several planes, the one with the nearest top edge counts. A vertical plane's hanging wall is to the
    right of its top edge, and a point has an Rx of zero.
    """
    km, nearest = np.zeros(len(sites)), np.full(len(sites), np.inf)
    for corners in _on_surface(planes):
        right = np.cross(corners[1], corners[0])
        if (size := _length(right)) > _TINY:
            right /= size
            if corners[2:].mean(axis=0) @ right < -0.01 / RADIUS_KM:
                right = -right
            to_edge = _to_outline(corners[[0, 1, 1, 0]], sites)
            closer = to_edge < nearest
            nearest[closer] = to_edge[closer]
            km[closer] = RADIUS_KM * np.arcsin(np.clip(sites[closer] @ right, -1, 1))
    return km
