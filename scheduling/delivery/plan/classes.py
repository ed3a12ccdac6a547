"""Classes of home. A profile is a home's size times a shape, and a large fleet's homes share shapes."""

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
# What moves a shape as much as a unit of the square root of the load does.
_LEAK_UNIT, _TEMPERATURE_UNIT_F = 0.3, 20.0

# A day's dispatch plan and its offer are for the same homes, and so share one classification.
_KNOWN: "WeakKeyDictionary[Homes, dict[object, tuple[Equipment, Integers]]]" = WeakKeyDictionary()


def classes_of(
    homes: Homes, mode: int, rows: Integers, most: int, threads: int | None
) -> tuple[Equipment, Integers]:
    """`classify` for those rows of the homes' equipment in one mode. It is kept as long as the homes are."""
    known, key = _KNOWN.setdefault(homes, {}), (mode, most, rows.tobytes())
    if key not in known:
        known[key] = classify(homes.modes[mode].take(rows), most, threads)
    return known[key]


def classify(equipment: Equipment, most: int, threads: int | None) -> tuple[Equipment, Integers]:
    """At most so many mean homes, and each home's among them. In a fleet that small, each is its own."""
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

    leak, usual_f = (mean(values).ravel().astype(float) for values in (equipment.leak, equipment.usual_f))
    load_f, temp_f = mean(equipment.load_f), mean(equipment.temp_f)
    return Equipment(equipment.sign, np.ones(len(leak)), leak, load_f, temp_f, usual_f), kind


def _features(equipment: Equipment) -> NDArray[np.float32]:
    """The root of the load, because a limit that is far away makes little difference."""
    warmth = (equipment.temp_f[:, ::3] - 65) / _TEMPERATURE_UNIT_F
    return np.column_stack([np.sqrt(equipment.load_f), equipment.leak / _LEAK_UNIT, warmth]).astype(
        np.float32
    )


def _nearest(points: NDArray[np.float32], centres: NDArray[np.float32]) -> Integers:
    nearest, halves = np.empty(len(points), np.int64), (centres**2).sum(axis=1) / 2
    for first in range(0, len(points), _CACHED_POINTS):
        closeness = points[first : first + _CACHED_POINTS] @ centres.T
        closeness -= halves
        nearest[first : first + _CACHED_POINTS] = closeness.argmax(axis=1)
    return nearest


def _renumbered(kind: Integers) -> Integers:
    """Without the classes that are empty."""
    return np.asarray((np.cumsum(np.bincount(kind) > 0) - 1)[kind], np.int64)


def _means(values: NDArray[np.floating], kind: Integers, weight: NDArray[np.floating]) -> NDArray[np.float32]:
    totals = np.column_stack([np.bincount(kind, weight * column) for column in values.T])
    return (totals / np.bincount(kind, weight)[:, None]).astype(np.float32)
