"""The compiled parts: factorisation, decorrelation and the tree search.

A covariance is factored as Q = L' D L with L unit lower triangular, so the last entry is conditioned on
nothing and is fixed first. The kernels hold `upper` = L', whose rows are contiguous where the loops run.
Integers are held as floats, which is exact and lets the loops vectorise.
"""

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import fast_kernel

FAR = 1e300
"""Stands for an infinite distance, which `fast_kernel` may not meet."""

_SWAP_GAIN = 0.999  # a swap must gain this much, or rounding could make two entries swap for ever


@fast_kernel
def factor(upper: Floats, variances: Floats, order: Ints, pivot: bool) -> bool:
    """Turn the covariance in `upper` into L' and D; False if it is not positive definite.

    With `pivot` the most precise entry left goes last at each step, and `order` is permuted alike.
    """
    n = len(variances)
    for i in range(n - 1, -1, -1):
        chosen = i
        if pivot:
            for j in range(i):
                if upper[j, j] < upper[chosen, chosen]:
                    chosen = j
        order[i], order[chosen] = order[chosen], order[i]
        for j in range(n):
            upper[i, j], upper[chosen, j] = upper[chosen, j], upper[i, j]
        for j in range(i + 1):
            upper[j, i], upper[j, chosen] = upper[j, chosen], upper[j, i]
        variances[i] = upper[i, i]
        if variances[i] <= 0.0:
            return False
        for j in range(i):
            gain = upper[i, j] / variances[i]
            upper[j, i] = gain
            for k in range(i):
                upper[j, k] -= gain * upper[i, k]
        for j in range(i):
            upper[i, j] = 0.0
        upper[i, i] = 1.0
    return True


@fast_kernel
def reduce(upper: Floats, variances: Floats, basis: Floats, rows: Ints) -> None:
    """LAMBDA decorrelation (Teunissen 1995): integer Gauss steps, and swaps that flatten D.

    Entry j owns row `rows[j]` of `basis`: its row of Z, then its column of the inverse of Z. While swaps
    go on, an entry is reduced only when its neighbour requires it; a last sweep reduces them all.
    """
    n = len(variances)
    j, sweeping = n - 2, False
    while j >= 0:
        if sweeping or abs(upper[j, j + 1]) > 0.5:
            for i in range(j + 1, n):
                step = np.rint(upper[j, i])
                if step != 0.0:
                    mine, other = upper[j, i:], upper[i, i:]
                    for k in range(n - i):
                        mine[k] -= step * other[k]
                    mine, other = basis[rows[j], 0], basis[rows[i], 0]
                    for k in range(n):
                        mine[k] -= step * other[k]
                    mine, other = basis[rows[j], 1], basis[rows[i], 1]
                    for k in range(n):
                        other[k] += step * mine[k]
        link = upper[j, j + 1]
        swapped = variances[j] + link * link * variances[j + 1]
        if not sweeping and swapped < _SWAP_GAIN * variances[j + 1]:
            share, new_link = variances[j] / swapped, link * variances[j + 1] / swapped
            variances[j], variances[j + 1] = share * variances[j + 1], swapped
            for k in range(j):
                first, second = upper[k, j], upper[k, j + 1]
                upper[k, j], upper[k, j + 1] = second - link * first, share * first + new_link * second
            upper[j, j + 1] = new_link
            mine, other = upper[j, j + 2 :], upper[j + 1, j + 2 :]
            for k in range(n - j - 2):
                mine[k], other[k] = other[k], mine[k]
            rows[j], rows[j + 1] = rows[j + 1], rows[j]
            j = j + 1 if j < n - 2 else j
        elif j == 0 and not sweeping:
            j, sweeping = n - 2, True
        else:
            j -= 1


@fast_kernel
def _keep_nearest(leaf: Floats, distance: float, vectors: Floats, distances: Floats, heap: Ints) -> float:
    """Put a leaf in place of the worst one kept, and return the new worst distance."""
    slot = heap[0]
    distances[slot] = distance
    for k in range(len(leaf)):
        vectors[slot, k] = leaf[k]
    parent, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and distances[heap[child + 1]] > distances[heap[child]]:
            child += 1
        if distances[heap[child]] <= distance:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = slot
    return distances[heap[0]]


@fast_kernel
def _keep_rivals(leaf: Floats, distance: float, vectors: Floats, distances: Floats) -> float:
    """Update the best vector (row 0) and each entry's counter-hypothesis (Brack 2019, section 5.4.4).

    Returns the distance of the worst counter-hypothesis.
    """
    n = len(leaf)
    if distance < distances[0]:
        # The leaf takes the lead, and the old leader competes as a counter-hypothesis.
        distance, distances[0] = distances[0], distance
        for k in range(n):
            leaf[k], vectors[0, k] = vectors[0, k], leaf[k]
    worst = 0.0
    for i in range(n):
        if leaf[i] != vectors[0, i] and distance < distances[i + 1]:
            distances[i + 1] = distance
            for k in range(n):
                vectors[i + 1, k] = leaf[k]
        if distances[i + 1] > worst:
            worst = distances[i + 1]
    return worst


@fast_kernel
def search(
    floats: Floats,
    upper: Floats,
    weights: Floats,
    back: Floats,
    radii: Floats,
    margin: float,
    budget: int,
    rivals: bool,
    vectors: Floats,
    distances: Floats,
    finished: Ints,
    heap: Ints,
    work: Floats,
) -> None:
    """Depth-first search for the integers near each row of `floats`, outward from each conditional mean.

    The squared radius starts at the row's `radii` and shrinks to `margin` above the best distance, or to the
    worst distance kept. Leaves are multiplied by `back`, unless it is empty, and go to `vectors` and
    `distances` (which start at FAR). `finished` stays 0 for a row that spends its `budget` of nodes.
    """
    n = len(weights)
    centre, chosen, step, residual, above, leaf = work[0], work[1], work[2], work[3], work[4], work[5]
    for row in range(len(floats)):
        for k in range(len(heap)):
            heap[k] = k
        radius = radii[row]
        level, distance, descend = n, 0.0, True
        for _ in range(budget):
            if descend:
                level -= 1
                above[level] = distance
                mean = floats[row, level]
                gains, errors = upper[level, level + 1 :], residual[level + 1 :]
                for k in range(n - level - 1):
                    mean -= gains[k] * errors[k]
                centre[level], chosen[level] = mean, np.rint(mean)
                step[level] = 1.0 if mean >= chosen[level] else -1.0
            else:
                chosen[level] += step[level]
                step[level] = -step[level] - (1.0 if step[level] > 0.0 else -1.0)
            residual[level] = centre[level] - chosen[level]
            distance = above[level] + residual[level] * residual[level] * weights[level]
            descend = distance < radius and level > 0
            if distance >= radius:
                level += 1
                if level == n:
                    finished[row] = 1
                    break
            elif level == 0:
                for i in range(n):
                    leaf[i] = 0.0 if len(back) else chosen[i]
                    for k in range(len(back)):
                        leaf[i] += back[i, k] * chosen[k]
                if rivals:
                    worst = _keep_rivals(leaf, distance, vectors[row], distances[row])
                else:
                    worst = _keep_nearest(leaf, distance, vectors[row], distances[row], heap)
                if worst < radius:
                    radius = worst
                if distance + margin < radius:
                    radius = distance + margin
