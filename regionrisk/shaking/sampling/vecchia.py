"""Sparse factors of exponential kernels: Vecchia (1988), J R Stat Soc B 50:297.

Points are put in order, and each is drawn given its nearest predecessors N only. With K the kernel:

    W(i) = weights . W(N) + scale * normal
    weights = K(N, N)^-1 K(N, i),  scale^2 = 1 - weights . K(N, i)

A draw then costs a fixed amount a point, and no points x points matrix is formed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from regionrisk.core.arrays import Array
from regionrisk.core.compiled import compiled
from regionrisk.core.sphere import RADIUS_KM, distances_km
from regionrisk.parallel.blocks import map_blocks, spans
from regionrisk.shaking.prior.correlation import kernel
from regionrisk.shaking.sampling.ordering import nearest_predecessors

NUGGET = -1  # in the compiled sweep, the kernel of a component that is independent from point to point
MOST_EXACT = 300  # up to this many points, each is drawn given all its predecessors: the Cholesky factor
JITTER = 1e-10  # keeps a kernel matrix positive definite when points are a millimetre apart
_FAST = {"reassoc", "contract", "nsz", "arcp"}


@dataclass(frozen=True, eq=False)
class Factor:
    """Fields at points that follow some `given` ones, for each of several kernels.

    Point `given + i` is `weights[kernel, i] . field[neighbours[i]] + scale[kernel, i] * normal`.
    """

    given: int
    neighbours: Array
    weights: Array
    scale: Array

    @classmethod
    def of(cls, vectors: Array, given: int, ranges_km: Sequence[float]) -> "Factor":
        """Factor exp(-3 h / range) on distinct, ordered points, of which the first `given` are not drawn."""
        if len(vectors) - given <= MOST_EXACT:
            return cls._exact(vectors, given, ranges_km)
        neighbours = nearest_predecessors(vectors, given)
        weights = np.zeros((len(ranges_km), *neighbours.shape), np.float32)
        scale = np.empty(weights.shape[:2], np.float32)
        rates = 3 / np.array(ranges_km, float)  # of decay, per km

        def regress(rows: slice) -> None:
            _regress(vectors, given, neighbours, rates, rows.start, rows.stop, weights, scale)

        list(map_blocks(regress, spans(len(neighbours), 4096), "Factoring the correlation"))
        return cls(given, neighbours, weights, scale)

    @classmethod
    def independent(cls, points: int, given: int) -> "Factor":
        """For the nugget alone."""
        neighbours = np.empty((points - given, 0), np.int32)
        return cls(given, neighbours, np.empty((0, 0, 0), np.float32), np.empty((0, 0), np.float32))

    @classmethod
    def _exact(cls, vectors: Array, given: int, ranges_km: Sequence[float]) -> "Factor":
        """Regress each point on all its predecessors. With K = L L', the weights are rows of -diag(L) L^-1."""
        count = len(vectors)
        earlier = np.tri(count - given, count, given - 1, dtype=bool)
        neighbours = np.where(earlier, np.arange(count, dtype=np.int32), -1)
        weights = np.zeros((len(ranges_km), *neighbours.shape), np.float32)
        scale = np.empty(weights.shape[:2], np.float32)
        for k, range_km in enumerate(ranges_km):
            lower = cholesky(vectors, range_km)
            scale[k] = np.diag(lower)[given:]
            drawn_columns = np.eye(count, count - given, -given)
            inverse_rows = linalg.solve_triangular(lower, drawn_columns, lower=True, trans="T").T
            weights[k] = -np.diag(lower)[given:, None] * inverse_rows
            del lower  # with thousands of stations, two may not fit
        return cls(given, neighbours, weights, scale)

    def sweep(self, field: Array, mixing: Array, kernels: Array) -> None:
        """Turn the independent normals in `field[given:]` into a correlated field, in place.

        `field` is float32 with the shape (point, component, realisation). `mixing` correlates the
        components' normals. `kernels` gives each component's kernel, or `NUGGET`.
        """
        _sweep(field, self.given, self.neighbours, self.weights, self.scale, mixing.astype(np.float32), kernels)


def cholesky(vectors: Array, range_km: float) -> Array:
    """The lower factor of a kernel among some points, with no second array of that size."""
    matrix = np.empty((len(vectors), len(vectors)))
    for rows in spans(len(vectors), 256):
        matrix[rows] = kernel(distances_km(vectors[rows], vectors), range_km)
    matrix[np.diag_indices_from(matrix)] += JITTER
    return linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False).T


@compiled(fastmath=_FAST, error_model="numpy")
def _arc_km(chord_squared: float) -> float:
    """Within 60 km the arc sine's series is as exact as the function, and much quicker."""
    half = math.sqrt(chord_squared) / 2
    if half < 0.005:
        return 2 * RADIUS_KM * half * (1 + half**2 / 6 + 3 * half**4 / 40)
    return 2 * RADIUS_KM * math.asin(min(half, 1.0))


@compiled(fastmath=_FAST, error_model="numpy")
def _regress(
    vectors: Array,
    given: int,
    neighbours: Array,
    rates: Array,
    start: int,
    stop: int,
    weights: Array,
    scale: Array,
) -> None:
    """Fill the rows `start` to `stop` of `weights` and `scale`, by regressing each point on its neighbours.

    The kernel among them is factored by Cholesky, with the point itself in the last row.
    """
    size = neighbours.shape[1] + 1
    local = np.empty((size, 3))  # the unit vectors of the neighbours, and then of the point
    km = np.empty((size, size))
    lower = np.empty((size, size))
    for i in range(start, stop):
        last = min(given + i, size - 1)

        # The distances among them, below the diagonal.
        for a in range(last + 1):
            point = neighbours[i, a] if a < last else given + i
            for axis in range(3):
                local[a, axis] = vectors[point, axis]
            for b in range(a):
                square = 0.0
                for axis in range(3):
                    square += (local[a, axis] - local[b, axis]) ** 2
                km[a, b] = _arc_km(square)

        for k, rate in enumerate(rates):
            # The Cholesky factor of exp(-rate * km), a column at a time.
            for b in range(last + 1):
                rest = 1 + JITTER
                for c in range(b):
                    rest -= lower[b, c] ** 2
                lower[b, b] = math.sqrt(rest)
                for a in range(b + 1, last + 1):
                    rest = math.exp(-rate * km[a, b])
                    for c in range(b):
                        rest -= lower[a, c] * lower[b, c]
                    lower[a, b] = rest / lower[b, b]

            # Its last row gives the scale and, by back-substitution, the weights.
            scale[k, i] = lower[last, last]
            for a in range(last - 1, -1, -1):
                weight = lower[last, a] / lower[a, a]
                weights[k, i, a] = weight
                for c in range(a):
                    lower[last, c] -= weight * lower[a, c]


@compiled(fastmath=_FAST)
def _sweep(
    field: Array, given: int, neighbours: Array, weights: Array, scale: Array, mixing: Array, kernels: Array
) -> None:
    """The loop of `Factor.sweep`: point by point, its own scaled normals plus its neighbours' weighted values."""
    _, components, width = field.shape
    total = np.empty((components, width), np.float32)
    for i in range(len(neighbours)):
        point = given + i
        for c in range(components):
            k = kernels[c]
            is_spatial = k >= 0
            for realization in range(width):
                total[c, realization] = 0

            for other in range(components):
                share = mixing[c, other] * scale[k, i] if is_spatial else mixing[c, other]
                for realization in range(width):
                    total[c, realization] += share * field[point, other, realization]

            neighbour_count = min(point, neighbours.shape[1]) if is_spatial else 0
            in_fours = neighbour_count - neighbour_count % 4
            for j in range(0, in_fours, 4):  # which reads and writes the total a quarter as often
                w0, w1, w2, w3 = weights[k, i, j], weights[k, i, j + 1], weights[k, i, j + 2], weights[k, i, j + 3]
                n0, n1, n2, n3 = neighbours[i, j], neighbours[i, j + 1], neighbours[i, j + 2], neighbours[i, j + 3]
                for r in range(width):
                    total[c, r] += (
                        w0 * field[n0, c, r] + w1 * field[n1, c, r] + w2 * field[n2, c, r] + w3 * field[n3, c, r]
                    )
            for j in range(in_fours, neighbour_count):
                weight = weights[k, i, j]
                neighbour = neighbours[i, j]
                for realization in range(width):
                    total[c, realization] += weight * field[neighbour, c, realization]

        for c in range(components):
            for realization in range(width):
                field[point, c, realization] = total[c, realization]
