"""The adaptive filter's smoother: forwards, backwards, and each measurement judged again, in turn."""

import copy
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.estimation.mixture import refit_sites, site_update
from gnssrx.pvt.estimation.smoother import Product, Step, product_of
from gnssrx.pvt.estimation.state import State, smooth_states
from gnssrx.pvt.model.learnt_noise import LearntNoise
from gnssrx.pvt.single.filter import Record

_MAX_ROUNDS = 10
_SETTLED_M = 0.1


class Weighing(NamedTuple):
    """How the filter weighed an epoch's rows."""

    classes: Ints
    added_variance: Floats
    influence: Floats
    sites: Floats
    residuals: Floats
    """The running mean of `residual_sums`. Smoothing replaces it."""
    predicted: State | None
    """None unless the filter is smoothing."""


def smooth_and_reweigh(records: Sequence[Record], noise: LearntNoise) -> list[tuple[State, Floats]]:
    """Each record's state, and its rows' probabilities of the rungs, once the track has stopped moving."""
    noise, weighings = copy.deepcopy(noise), [record.detail for record in records]
    edges = np.cumsum([0, *(len(weighing.classes) for weighing in weighings)]).tolist()
    parts = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
    classes, added_variance, influence, sites = (
        np.concatenate(column) for column in list(zip(*weighings, strict=True))[:4]
    )
    # However short the recording, its pseudoranges are together worth one epoch's.
    influence = np.maximum(influence, 1 / len(records))
    worth = np.repeat([min(record.epoch.instant.interval_s, 1.0) for record in records], np.diff(edges))

    products = [product_of(now.steps, len(last.state.mean)) for last, now in itertools.pairwise(records)]
    track = np.zeros((len(records), 3))
    for round_ in range(_MAX_ROUNDS):
        smoothed = smooth_states(_filter_again(records, products, parts, influence, sites))
        last_track, track = track, np.array([state["position"] for state in smoothed])
        if round_ == _MAX_ROUNDS - 1 or (round_ and np.abs(track - last_track).max() < _SETTLED_M):
            break
        shares, means, variances = noise.mixtures(classes, added_variance)
        memberships = np.empty_like(shares)
        for record, part, state in zip(records, parts, smoothed, strict=True):
            mixtures = shares[part], means[part], variances[part]
            refit_sites(
                state.mean,
                state.covariance,
                *record.epoch.rows[:2],
                influence[part],
                *mixtures,
                sites[part],
                memberships[part],
            )
        noise.learn(classes, worth[:, None] * memberships, kept=0.0)
    return [(state, memberships[part]) for state, part in zip(smoothed, parts, strict=True)]


def _filter_again(
    records: Sequence[Record], products: list[Product], parts: list[slice], influence: Floats, sites: Floats
) -> list[tuple[list[Step], State]]:
    epochs: list[tuple[list[Step], State]] = []
    for index, (record, part) in enumerate(zip(records, parts, strict=True)):
        state: State = record.detail.predicted.copy()
        state.tape = []
        # The first pass's prediction holds the noise and the clock's jumps, so only the change moves on.
        if index:
            (transition,), now, then = products[index - 1], epochs[-1][1], records[index - 1].state
            state.mean += transition @ (now.mean - then.mean)
            state.covariance += transition @ (now.covariance - then.covariance) @ transition.T
            state.tape.append(products[index - 1])
        entries, prior, jacobian, innovation = state.reduce(record.epoch.rows)
        state.absorb(entries, *site_update(prior, jacobian, innovation, influence[part], sites[part]))
        epochs.append((state.tape, state))
    return epochs
