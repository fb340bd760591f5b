"""Differences between satellites, which take the receivers' clocks out of single differences."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.state import Rows


class DoubleDifferences(NamedTuple):
    """The operator D: each of `rows` minus its group's pivot. Both index the single differences."""

    rows: Ints
    pivots: Ints

    def of(self, values: Floats) -> Floats:
        """D values, for a vector or a matrix with one row for each single difference."""
        return values.take(self.rows, axis=0) - values.take(self.pivots, axis=0)

    def covariance(self, variances: Floats) -> Floats:
        """D diag(variances) D': rows with one pivot share its noise."""
        shared = (self.pivots[:, None] == self.pivots) * variances[self.pivots]
        shared.flat[:: len(shared) + 1] += variances[self.rows]
        return shared

    def matrix(self, size: int) -> Floats:
        return self.of_indicators(np.arange(size), size)

    def of_indicators(self, labels: Ints, count: int) -> Floats:
        """D E, where E has a column for each of so many labels, with 1 in the single differences that bear it."""
        matrix = np.zeros((len(self.rows), count))
        _mark(self.rows, self.pivots, labels, matrix)
        return matrix

    def among(self, chosen: Bools) -> "DoubleDifferences":
        return DoubleDifferences(self.rows[chosen], self.pivots[chosen])

    def members(self, size: int) -> Bools:
        """Which single differences take part."""
        is_member = np.zeros(size, dtype=bool)
        is_member[self.rows] = is_member[self.pivots] = True
        return is_member


@small_kernel
def _mark(rows: Ints, pivots: Ints, labels: Ints, matrix: Floats) -> None:
    for k in range(len(rows)):
        matrix[k, labels[rows[k]]] += 1.0
        matrix[k, labels[pivots[k]]] -= 1.0


@small_kernel
def _pair_with_pivots(groups: Ints, usable: Bools, merit: Floats, rows: Ints, pivots: Ints) -> int:
    count = 0
    for row in range(len(groups)):  # sorts them by group, and within that by falling merit
        if usable[row]:
            place, count = count, count + 1
            while place:
                other = rows[place - 1]
                if groups[other] < groups[row] or (
                    groups[other] == groups[row] and merit[other] >= merit[row]
                ):
                    break
                rows[place], place = other, place - 1
            rows[place] = row
    kept = pivot = 0
    for place in range(count):
        if place == 0 or groups[rows[place]] != groups[pivot]:
            pivot = rows[place]
        else:
            rows[kept], pivots[kept], kept = rows[place], pivot, kept + 1
    return kept


def double_differences(groups: Ints, usable: Bools, merit: Floats) -> DoubleDifferences:
    """Within each group, the usable rows minus the one of highest merit."""
    rows, pivots = np.empty(len(groups), dtype=np.intp), np.empty(len(groups), dtype=np.intp)
    count = _pair_with_pivots(groups, usable, merit, rows, pivots)
    return DoubleDifferences(rows[:count], pivots[:count])


@small_kernel
def _average_groups(values: Floats, weights: Floats, groups: Ints, means: Floats, totals: Floats) -> None:
    for row in range(len(groups)):
        means[groups[row]] += weights[row] * values[row]
        totals[groups[row]] += weights[row]
    for group in range(len(means)):
        means[group] = means[group] / totals[group] if totals[group] else np.nan


def group_means(values: Floats, weights: Floats, groups: Ints, count: int = 0) -> tuple[Floats, Floats]:
    """The weighted mean of each of at least so many groups, NaN if it has no weight; and the sums of the weights."""
    count = max(count, max(groups.tolist(), default=-1) + 1)
    means, totals = np.zeros(count), np.zeros(count)
    _average_groups(values, weights, groups, means, totals)
    return means, totals


@small_kernel
def _subtract_rows(rows: Ints, pivots: Ints, matrix: Floats, result: Floats) -> None:
    for k in range(len(rows)):
        own, pivot, target = matrix[rows[k]], matrix[pivots[k]], result[k]
        for column in range(len(target)):
            target[column] = own[column] - pivot[column]


@small_kernel
def _subtract_both_ways(rows: Ints, pivots: Ints, matrix: Floats, result: Floats) -> None:
    for i in range(len(rows)):
        own, pivot = matrix[rows[i]], matrix[pivots[i]]
        for j in range(len(rows)):
            result[i, j] = (own[rows[j]] - pivot[rows[j]]) - (own[pivots[j]] - pivot[pivots[j]])


class ClockedRows(NamedTuple):
    """values = jacobian @ state + a clock for each group + noise. `differences` takes the clocks out."""

    values: Floats
    jacobian: Floats
    noise: Floats
    """A covariance matrix."""
    groups: Ints
    differences: DoubleDifferences

    def differenced(self) -> Rows:
        """D H, D y and D R D'."""
        rows, pivots = self.differences
        jacobian, noise = np.empty((len(rows), self.jacobian.shape[1])), np.empty((len(rows), len(rows)))
        _subtract_rows(rows, pivots, self.jacobian, jacobian)
        _subtract_both_ways(rows, pivots, self.noise, noise)
        return Rows(jacobian, self.differences.of(self.values), noise)
