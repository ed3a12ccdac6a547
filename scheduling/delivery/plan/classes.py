"""Clustering of homes into classes. A home's profile is its size times the shape of its class."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from scheduling.delivery.homes import Equipment, Homes
from scheduling.problem import Integers
from scheduling.threads import over_homes

_SAMPLE_PER_CLASS = 12
_ROUNDS = 4
_CACHED_POINTS = 128
# These changes in leak, temperature and impatience alter a shape about as much as one unit of the load's
# square root.
_LEAK_UNIT, _TEMPERATURE_UNIT_F, _IMPATIENCE_UNIT = 0.3, 20.0, 1.0

# A day's dispatch plan and its offer are for the same homes, and so share one classification.
_KNOWN: "WeakKeyDictionary[Homes, dict[object, tuple[Equipment, Integers]]]" = WeakKeyDictionary()


def classes_of(
    homes: Homes, mode: int, rows: Integers, most: int, threads: int | None
) -> tuple[Equipment, Integers]:
    """Run `classify` on these rows of the equipment in one mode. The result is cached while `homes` lives."""
    known, key = _KNOWN.setdefault(homes, {}), (mode, most, rows.tobytes())
    if key not in known:
        known[key] = classify(homes.modes[mode].take(rows), most, threads)
    return known[key]


def classify(equipment: Equipment, most: int, threads: int | None) -> tuple[Equipment, Integers]:
    """Cluster the homes by k-means into at most `most` classes. Return their means and each home's class.

    With no more than `most` homes, each is its own class.
    """
    homes = len(equipment.size)
    if homes <= most:
        return equipment, np.arange(homes)
    with threadpool_limits(1, user_api="blas"):  # so that no sum depends on the number of threads
        sample = np.random.default_rng(0).permutation(homes)[: _SAMPLE_PER_CLASS * most]
        points = _features(equipment.take(sample))
        centres = points[:most]
        for _ in range(_ROUNDS):
            centres = _means(points, _renumbered(_nearest(points, centres)), np.ones(len(points)))

        def assign(first: int, last: int) -> Integers:
            return _nearest(_features(equipment.take(np.arange(first, last))), centres)

        kind = _renumbered(np.concatenate(over_homes(assign, homes, threads)))

    def mean(values: NDArray[np.floating]) -> NDArray[np.float32]:
        return _means(values.reshape(homes, -1), kind, equipment.size)

    leak, usual_f, impatience = (
        mean(values).ravel().astype(float)
        for values in (equipment.leak, equipment.usual_f, equipment.impatience)
    )
    load_f, temp_f = mean(equipment.load_f), mean(equipment.temp_f)
    return Equipment(equipment.sign, np.ones(len(leak)), leak, load_f, temp_f, usual_f, impatience), kind


def _features(equipment: Equipment) -> NDArray[np.float32]:
    """Return the features to cluster on, with a row for each home.

    The load enters by its square root: it limits what a home sheds, and a distant limit matters little.
    """
    warmth = (equipment.temp_f[:, ::3] - 65) / _TEMPERATURE_UNIT_F
    own = equipment.leak / _LEAK_UNIT, equipment.impatience / _IMPATIENCE_UNIT
    return np.column_stack([np.sqrt(equipment.load_f), *own, warmth]).astype(np.float32)


def _nearest(points: NDArray[np.float32], centres: NDArray[np.float32]) -> Integers:
    nearest, halves = np.empty(len(points), np.int64), (centres**2).sum(axis=1) / 2
    for first in range(0, len(points), _CACHED_POINTS):
        closeness = points[first : first + _CACHED_POINTS] @ centres.T
        closeness -= halves
        nearest[first : first + _CACHED_POINTS] = closeness.argmax(axis=1)
    return nearest


def _renumbered(kind: Integers) -> Integers:
    """Return the class labels, renumbered to leave out the empty classes."""
    return np.asarray((np.cumsum(np.bincount(kind) > 0) - 1)[kind], np.int64)


def _means(values: NDArray[np.floating], kind: Integers, weight: NDArray[np.floating]) -> NDArray[np.float32]:
    totals = np.column_stack([np.bincount(kind, weight * column) for column in values.T])
    return (totals / np.bincount(kind, weight)[:, None]).astype(np.float32)
