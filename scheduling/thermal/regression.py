"""Weighted ridge regression on sparse rows.

The loops are written out because BLAS may sum in another order on another thread count, and a home's numbers
must not depend on the worker that computed them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduling.thermal.conditions import Floats, Ints
from scheduling.threads import kernel

Columns = NDArray[np.uint16]
"""Unsigned, which spares the kernels a test for negative indices."""


@dataclass(frozen=True)
class Term:
    """A group of `size` coefficients. Hour t contributes `value[t]` times coefficient number `level[t]`."""

    value: Floats | float
    ridge: float
    """The ridge penalty. It weighs as much as this many hours of data with a `value` of 1."""
    level: Ints | int = 0
    size: int = 1


@dataclass(frozen=True)
class Design:
    """A design matrix with one entry per hour and term."""

    column: Columns
    """(T, terms) the index of each entry's coefficient, increasing along each row."""
    value: Floats
    """(T, terms)."""
    ridge: Floats
    """(coefficients,)."""

    @classmethod
    def of(cls, terms: Sequence[Term], hours: int) -> "Design":
        column, value = np.empty((hours, len(terms)), np.uint16), np.empty((hours, len(terms)))
        first = 0
        for position, term in enumerate(terms):
            column[:, position], value[:, position] = first + term.level, term.value
            first += term.size
        return cls(column, value, np.repeat([float(t.ridge) for t in terms], [t.size for t in terms]))

    def fit(self, target: Floats, weight: Floats) -> Floats:
        """Return coefficients fitted on the first `len(target)` hours. A target of weight 0 may be NaN."""
        return solve_positive(*_normal_equations(self.column, self.value, self.ridge, target, weight))

    def predict(self, coefficients: Floats, start: int = 0) -> Floats:
        """Return (T - start,) fitted values from hour `start` on, or a row for each row of coefficients."""
        if coefficients.shape[-1:] != self.ridge.shape:
            raise ValueError("the coefficients are of another design; refit models of another MODEL_VERSION")
        if coefficients.ndim > 1:
            return _predict_each(self.column[start:], self.value[start:], coefficients.T.copy()).T
        return _predict(self.column[start:], self.value[start:], coefficients)


@kernel
def _normal_equations(
    column: Columns, value: Floats, ridge: Floats, target: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    gram, moment = np.zeros((ridge.size, ridge.size)), np.zeros(ridge.size)
    for i in range(ridge.size):
        gram[i, i] = ridge[i]
    columns, values = np.empty(column.shape[1], np.uint16), np.empty(column.shape[1])
    for t in range(target.size):
        if weight[t] == 0:
            continue
        # Half of an hour's entries are zero, such as the heating terms in summer: gather the others.
        count = 0
        for a in range(column.shape[1]):
            if value[t, a] != 0:
                columns[count], values[count] = column[t, a], value[t, a]
                count += 1
        for a in range(count):
            row, weighted = columns[a], weight[t] * values[a]
            moment[row] += weighted * target[t]
            for b in range(a + 1):
                gram[row, columns[b]] += weighted * values[b]
    return gram, moment


@kernel
def _predict(column: Columns, value: Floats, coefficients: Floats) -> Floats:
    fitted = np.zeros(column.shape[0])
    for t in range(column.shape[0]):
        total = 0.0
        for a in range(column.shape[1]):
            total += coefficients[column[t, a]] * value[t, a]
        fitted[t] = total
    return fitted


@kernel
def _predict_each(column: Columns, value: Floats, coefficients: Floats) -> Floats:
    """Return (T, n) fitted values from (coefficients, n), summed in the same order as in `_predict`."""
    fitted = np.zeros((column.shape[0], coefficients.shape[1]))
    for t in range(column.shape[0]):
        for a in range(column.shape[1]):
            which, times = column[t, a], value[t, a]
            if times != 0:
                for n in range(coefficients.shape[1]):
                    fitted[t, n] += coefficients[which, n] * times
    return fitted


@kernel
def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    """Solve a positive definite system from its lower triangle by Cholesky, overwriting both arguments."""
    # Column by column, the inner loop has no running sum and so vectorises; empty entries are skipped.
    below = np.empty(vector.size)
    for k in range(vector.size):
        matrix[k, k] = pivot = np.sqrt(matrix[k, k])
        vector[k] /= pivot
        for i in range(k + 1, vector.size):
            matrix[i, k] = below[i - k - 1] = factor = matrix[i, k] / pivot
            if factor != 0:
                vector[i] -= factor * vector[k]
                rest = matrix[i, k + 1 : i + 1]
                for j in range(rest.size):
                    rest[j] -= factor * below[j]
    for i in range(vector.size - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]
    return vector
