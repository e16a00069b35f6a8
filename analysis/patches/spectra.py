"""The leading eigenvalues of a large sparse matrix, as far as they can be trusted."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, eigs

from abm import SimulationError
from abm.inner.basics import Floats
from analysis.equations.balancing import balanced_blocks

MOST_DENSE = 1_200
_NO_LINK = 1e-60  # a slope that only the trace of an absent population makes


def leading_eigenvalues(matrix: Any, is_a_map: bool, was_reached: bool) -> np.ndarray:
    """The most unstable first. They end before the first that rounding could have moved."""
    matrix = matrix.multiply(abs(matrix) > _NO_LINK)
    found, is_sure = [], []
    for rows, block in balanced_blocks(matrix):
        method = _dense if len(rows) <= MOST_DENSE else _sparse
        values, sure = method(block, is_a_map, was_reached)
        if not len(values):
            return values
        found.append(values)
        is_sure.append(sure)
    values = np.concatenate(found).astype(complex)
    order = np.lexsort((-values.imag, -(np.abs(values) if is_a_map else values.real)))
    return values[order][np.logical_and.accumulate(np.concatenate(is_sure)[order])]


def _dense(block: Any, is_a_map: bool, was_reached: bool) -> tuple[np.ndarray, np.ndarray]:
    entries = block.toarray()
    values, scale = np.linalg.eigvals(entries), np.abs(entries).max()
    if len(values) < 16:
        return values, np.ones(len(values), dtype=bool)
    shaken = entries + 1e-15 * scale * np.random.default_rng(0).normal(size=entries.shape)
    moves = np.abs(values[:, None] - np.linalg.eigvals(shaken)).min(axis=1)
    return values, moves <= 1e-4 * np.abs(values - is_a_map) + 1e-10 * scale


def _sparse(block: Any, is_a_map: bool, was_reached: bool) -> tuple[np.ndarray, np.ndarray]:
    """Those of the transpose must be the same."""
    options: dict[str, Any] = {"k": 6, "v0": np.ones(block.shape[0]), "maxiter": 300, "tol": 1e-9}
    diagonal = block.diagonal()
    rightmost = (diagonal + abs(block).sum(axis=0) - np.abs(diagonal)).max()
    if not is_a_map or block.min() >= 0:
        shift = 0 if was_reached and not is_a_map else rightmost
        options["sigma"] = shift + 1e-6 * abs(block).max()
    try:
        values, others = (
            eigs(x.tocsc(), return_eigenvectors=False, **options) for x in (block, block.T)
        )
    except (ArpackError, RuntimeError):
        return np.zeros(0, dtype=complex), np.zeros(0, dtype=bool)
    moves = np.abs(values[:, None] - np.r_[others, others.conj()]).min(axis=1)
    return values, moves <= 1e-4 * np.abs(values - is_a_map) + 1e-10 * abs(block).max()


def perron_root(matrix: Any) -> tuple[float, Floats]:
    """Of a matrix without negative entries, and each row's share in it. Groups that tie share alike."""
    roots, shares = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[0])
    for rows, block in balanced_blocks(matrix):
        (roots[rows], right), (_, left) = _perron(block), _perron(block.T)
        if not right @ left > 1e-9 * np.linalg.norm(right) * np.linalg.norm(left):
            raise SimulationError("rounding hides the leading eigenvalue of these patches")
        shares[rows] = right * left / (right @ left)
    shares *= roots > roots.max() * (1 - 1e-10)
    return float(roots.max()), shares / (shares.sum() or 1)


def _perron(block: Any) -> tuple[float, Floats]:
    count, sums = block.shape[0], block.sum(axis=1)
    if np.ptp(sums) <= 1e-12 * sums.max():
        return float(sums[0]), np.ones(count)
    if count <= MOST_DENSE / 2:
        values, vectors = np.linalg.eig(block.toarray())
    else:
        values, vectors = _by_iteration(block, sums.max() * (1 + 1e-9))
    best = values.real.argmax()
    return float(values[best].real), np.abs(vectors[:, best])


def _by_iteration(block: Any, above: float) -> Any:
    for method in ({"which": "LR", "maxiter": 100}, {"sigma": above, "maxiter": 1000}):
        try:
            return eigs(block.tocsc(), 1, v0=np.ones(block.shape[0]), tol=1e-11, **method)
        except ArpackError:
            continue
    raise SimulationError("the leading eigenvalue of these patches was not found")
