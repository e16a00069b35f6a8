"""Matrices with the same eigenvalues, which rounding disturbs less.

Where more flows one way than the other along a chain, as in a river, the eigenvectors span more
orders of magnitude than a number has digits, and plain methods return eigenvalues that are far off.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from abm.inner.basics import Floats, Integers

_MOST_STEPS = 60
_MOST_DENSE = 150  # rows, past which a sparse system is solved as one


def balanced_blocks(matrix: Any) -> Iterator[tuple[Integers, Any]]:
    """The rows of each group that all reach each other, and their sparse block, rescaled."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    _, groups = connected_components(matrix, connection="strong")
    order = np.argsort(groups, kind="stable")
    matrix, start = matrix[order][:, order], 0
    for size in np.bincount(groups).tolist():
        block = matrix[start : start + size, start : start + size]
        yield order[start : start + size], _balanced(block.tocoo()) if size > 2 else block
        start += size


def _balanced(block: Any) -> Any:
    """Osborne's (1960) scaling, which makes the sum of squares least, found by Newton's method."""
    count, beside = block.shape[0], block.row != block.col
    rows, columns, entries = block.row[beside], block.col[beside], block.data[beside]
    logs = np.log(np.abs(entries)) - np.log(np.abs(entries).max())
    for _ in range(_MOST_STEPS):
        squares = np.exp(2 * logs)
        outwards, inwards = np.bincount(rows, squares, count), np.bincount(columns, squares, count)
        if (np.abs(outwards - inwards) <= 1e-9 * (outwards + inwards).max()).all():
            break
        links = sparse.csr_array((squares, (rows, columns)), shape=block.shape)
        diagonal = (outwards + inwards) * (1 + 1e-13) + 1e-200
        shifts = _solved(sparse.diags_array(diagonal) - links - links.T, (inwards - outwards) / 2)
        step = shifts[rows] - shifts[columns]
        with np.errstate(over="ignore"):
            while not (after := np.exp(2 * (logs + step)).sum()) <= squares.sum() and step.any():
                step = np.nan_to_num(step) / 2
        logs = logs + step
        if after > (1 - 1e-8) * squares.sum():
            break
    data = block.data.astype(float)
    data[beside] = np.sign(entries) * np.exp(logs) * np.abs(entries).max()
    return sparse.csr_array((data, (block.row, block.col)), shape=block.shape)


def _solved(matrix: Any, target: Floats) -> Floats:
    if len(target) <= _MOST_DENSE or matrix.nnz > len(target) ** 2 / 50:
        return np.linalg.solve(matrix.toarray(), target)
    return np.asarray(spsolve(matrix.tocsc(), target, permc_spec="MMD_AT_PLUS_A"))


def eigenvalues_of(matrix: Floats) -> np.ndarray:
    """A short chain needs no such care."""
    if len(matrix) < 16 or not np.isfinite(matrix).all():
        return np.linalg.eigvals(matrix)
    return np.concatenate([np.linalg.eigvals(x.toarray()) for _, x in balanced_blocks(matrix)])
