"""The state of every Kalman filter here: a mean and a covariance in named blocks, and the steps that change them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.pvt.estimation.kalman import Innovation, Update, innovation_of
from gnssrx.pvt.estimation.linear_algebra import dependences, extend_posterior, relax_in_place, transform
from gnssrx.pvt.estimation.smoother import (
    Gain,
    Moments,
    Rearrangement,
    Step,
    Transition,
    smooth_backwards,
    taken,
)

_NONE: Ints = np.zeros(0, dtype=np.intp)


class Rows(NamedTuple):
    """Measurements as a linear model: values = jacobian @ mean + noise. `State.rows` makes them from residuals."""

    jacobian: Floats
    values: Floats
    noise: Floats
    """A vector of variances, or a covariance matrix."""


@lru_cache(maxsize=16)
def _terms(entries: bytes, sources: bytes, transition: bytes) -> Transition:
    """Of a transition matrix. Most filters take the same few at every epoch."""
    to, from_ = np.frombuffer(entries, np.intp).copy(), np.frombuffer(sources, np.intp)
    matrix = np.frombuffer(transition).reshape(len(to), len(from_))
    rows, columns = matrix.nonzero()
    return Transition(to, to[rows], from_[columns], matrix[rows, columns])


class State:
    """Blocks keep the order in which they were added. The members of a block may come and go, by integer keys."""

    def __init__(self) -> None:
        self.mean: Floats = np.zeros(0)
        self.covariance: Floats = np.zeros((0, 0))
        self.unaided_variance: Floats = np.zeros(0)
        """What each entry of `relax` would have with no measurements."""
        self.places: dict[Hashable, slice] = {}
        self.tape: list[Step] | None = None
        """Set it to a list, and each step is noted there for the smoother."""
        self._keys: dict[Hashable, Ints] = {}
        self._entries: dict[tuple[Hashable, ...], Ints] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self.places

    def __getitem__(self, name: Hashable) -> Floats:
        """A block's mean, as a view."""
        return self.mean[self.places[name]]

    def covariance_of(self, name: Hashable) -> Floats:
        """A block's covariance, as a view."""
        return self.covariance[self.places[name], self.places[name]]

    def entries(self, *names: Hashable) -> Ints:
        """Where these blocks lie, one after the other."""
        if (found := self._entries.get(names)) is None:
            ranges = (np.arange(self.places[name].start, self.places[name].stop) for name in names)
            found = self._entries[names] = np.concatenate([_NONE, *ranges])
        return found

    def copy(self, moments: Moments | None = None) -> State:
        """With no tape; and with another mean and covariance, if they are given."""
        twin = State.__new__(State)
        twin.places, twin._keys, twin._entries = self.places, self._keys, self._entries
        twin.tape, twin.unaided_variance = None, self.unaided_variance.copy()
        twin.mean, twin.covariance = moments or (self.mean.copy(), self.covariance.copy())
        return twin

    def part(self, *names: Hashable) -> State:
        """These blocks alone, as a copy."""
        twin = self.copy((self.mean, self.covariance))
        twin._rearrange({name: self._keys[name] for name in names})
        return twin

    def cut_tape(self) -> list[Step]:
        """The steps since the last cut."""
        steps, self.tape = self.tape or [], None if self.tape is None else []
        return steps

    def add(self, name: Hashable, mean: ArrayLike, sigma: ArrayLike) -> None:
        """A block that is independent of all others. It replaces one of the same name."""
        mean = np.atleast_1d(np.asarray(mean, dtype=float))
        if not self.arrange({name: np.arange(len(mean))}).any():
            self.restart(self.entries(name), 0.0, 0.0)
        self[name][:] = mean
        self.loosen(self.entries(name), np.square(sigma, dtype=float))

    def remove(self, *names: Hashable) -> None:
        """Forget these blocks, which marginalises them."""
        if any(name in self for name in names):
            self._rearrange({name: keys for name, keys in self._keys.items() if name not in names})

    def arrange(self, members: Mapping[Hashable, Ints]) -> Bools:
        """Give these blocks the members with these keys. Tells which entries are new; they are 0, with no variance."""
        if all(name in self and keys.tolist() == self._keys[name].tolist() for name, keys in members.items()):
            return np.zeros(len(self.mean), dtype=bool)
        return self._rearrange({**self._keys, **members})

    def _rearrange(self, blocks: dict[Hashable, Ints]) -> Bools:
        origins: list[int] = []
        places = {}
        for name, keys in blocks.items():
            before, start = self.places.get(name, slice(0, 0)), len(origins)
            if keys is self._keys.get(name):
                origins += range(before.start, before.stop)
            else:
                known = {key: at for at, key in enumerate(self._keys.get(name, _NONE).tolist(), before.start)}
                origins += [known.get(key, -1) for key in keys.tolist()]
            places[name] = slice(start, len(origins))
        step = Rearrangement(np.array(origins, dtype=np.intp), len(self.mean))
        self.mean, self.covariance = taken(self.mean, self.covariance, step.origins)
        self.unaided_variance = np.append(self.unaided_variance, 0.0)[step.origins]
        self.places, self._keys, self._entries = places, blocks, {}
        self._note(step)
        return step.origins < 0

    def predict(
        self, entries: Ints, transition: Floats, noise: Floats | None = None, sources: Ints | None = None
    ) -> None:
        """x[entries] = F x[sources] + noise of covariance Q. The sources are by default the entries themselves.

        For a model that is not linear, F is its Jacobian, and the caller then writes the predicted mean.
        """
        parts = np.asarray(entries, np.intp), np.asarray(entries if sources is None else sources, np.intp)
        self._transform(
            _terms(parts[0].tobytes(), parts[1].tobytes(), np.asarray(transition, float).tobytes())
        )
        if noise is not None:
            self.loosen(entries, noise)

    def loosen(self, entries: Ints, noise: Floats | float) -> None:
        """Add process noise: a variance, one for each entry, or a covariance matrix."""
        self.covariance[entries[:, None] if np.ndim(noise) == 2 else entries, entries] += noise

    def restart(self, entries: Ints, mean: Floats | float, noise: Floats | float) -> None:
        """Make these entries independent of the past."""
        self._transform(Transition(entries, _NONE, _NONE, np.zeros(0)))
        self.mean[entries], self.unaided_variance[entries] = mean, 0.0
        self.loosen(entries, noise)

    def relax(self, entries: Ints, memory: Floats, variance: Floats) -> None:
        """One step of first-order Gauss-Markov processes: each keeps `memory` of itself and tends to `variance`.

        If that has risen, the entry is given the rise at once, since multipath sets in faster than it fades.
        """
        variance = np.full(len(entries), variance) if np.ndim(variance) == 0 else variance
        relax_in_place(self.mean, self.covariance, self.unaided_variance, entries, memory, variance)
        self._note(Transition(entries, entries, entries, memory))

    def tighten(self, entries: Ints, variance: Floats) -> None:
        """Lower the variance of Gauss-Markov entries at once, by observing that each is 0."""
        self.observe(entries, 0 * variance, 1 / (1 / variance - 1 / self.unaided_variance[entries]))
        self.unaided_variance[entries] = variance

    def rows(self, residual: ArrayLike, noise: ArrayLike, **jacobians: ArrayLike) -> Rows:
        """From measured minus modelled at the present mean, its variances, and the model's Jacobian by each block."""
        residual = np.atleast_1d(np.asarray(residual, dtype=float))
        jacobian = np.zeros((len(residual), len(self.mean)))
        for name, part in jacobians.items():
            jacobian[:, self.places[name]] = part
        return Rows(jacobian, residual + jacobian @ self.mean, np.full(len(residual), noise, dtype=float))

    def observe(self, entries: Ints, values: Floats, noise: Floats) -> None:
        """An update by measurements of these entries themselves."""
        self.update(Rows(1.0 * (entries[:, None] == np.arange(len(self.mean))), values, noise))

    def innovation(self, rows: Rows) -> Innovation:
        return innovation_of(
            self.covariance, rows.jacobian, rows.values - rows.jacobian.dot(self.mean), rows.noise
        )

    def update(self, measured: Rows | Innovation) -> None:
        """The Kalman update. With C the whitened H P, the mean gains C' y and the covariance loses C' C."""
        jacobian, cross, whitener, white = (
            self.innovation(measured) if isinstance(measured, Rows) else measured
        )
        cross = whitener.dot(cross)
        self.mean += white.dot(cross)
        self.covariance -= cross.T.dot(cross)
        if self.tape is not None:
            rows, columns = np.array(jacobian.nonzero())
            terms = rows, columns, jacobian[rows, columns]
            self._note(Gain(*terms, whitener.T @ cross, white @ whitener, whitener.T @ whitener))

    def update_with(self, update: Update, rows: Rows) -> Floats:
        """Any other update, such as a robust one. Returns its weights."""
        if not len(rows.values):
            return np.zeros(0)
        entries, prior, jacobian, innovation = self.reduce(rows)
        correction, covariance, weights = update(prior, jacobian, innovation, rows.noise)
        self.absorb(entries, correction, covariance)
        return weights

    def reduce(self, rows: Rows) -> tuple[Ints, Floats, Floats, Floats]:
        """The entries on which the rows depend; then their covariance, the Jacobian by them, and the innovation."""
        entries = np.empty(len(self.mean), dtype=np.intp)
        entries = entries[: dependences(np.ascontiguousarray(rows.jacobian, float), entries)]
        covariance = self.covariance.take(entries, axis=0).take(entries, axis=1)
        return (
            entries,
            covariance,
            rows.jacobian.take(entries, axis=1),
            rows.values - rows.jacobian.dot(self.mean),
        )

    def absorb(self, entries: Ints, correction: Floats, covariance: Floats) -> None:
        """Take a posterior of some entries. The others follow, as far as they are correlated with those."""
        count = len(entries)
        precision, regression = np.empty((count, count)), np.zeros((count, len(self.mean)))
        extend_posterior(self.mean, self.covariance, entries, correction, covariance, precision, regression)
        if self.tape is not None:
            learnt = np.eye(count) - precision @ covariance
            terms = np.arange(count), entries, np.ones(count)
            self._note(Gain(*terms, learnt @ regression, precision @ correction, learnt @ precision))

    def _transform(self, step: Transition) -> None:
        transform(self.mean, self.covariance, *step)
        self._note(step)

    def _note(self, step: Step) -> None:
        if self.tape is not None:
            self.tape.append(step)


def smooth_states(epochs: Sequence[tuple[Sequence[Step], State]]) -> list[State]:
    """Each epoch's state given all the data, from the steps that led to it and its filtered state."""
    tape = [(steps, (state.mean, state.covariance)) for steps, state in epochs]
    smoothed = list(smooth_backwards(tape, len(epochs[-1][1].mean)))
    return [state.copy(moments) for (_, state), moments in zip(epochs, reversed(smoothed), strict=True)]
