"""Telling the kind of an equilibrium from its eigenvalues."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from abm.inner.basics import Flags, Floats
from analysis.attractors import roots, smoothness
from analysis.equations.balancing import eigenvalues_of
from analysis.equations.dynamics import Dynamics

SINGULAR = "singular point"
PARTLY_ATTRACTING = f"partly attracting {SINGULAR}"


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. `kind` is a stable or unstable node or focus, a saddle, or neutral.

    One that is `on_threshold` is held there by a jump in the rates, such as a ceiling. At a
    "singular point", the ratios of absent populations matter, so there are no eigenvalues.
    """

    state: Mapping[str, float]
    stable: bool
    kind: str
    eigenvalues: tuple[complex, ...]
    on_threshold: bool = False

    @property
    def densities(self) -> Floats:
        """The state as an array."""
        return np.array(list(self.state.values()))


def restricted(matrix: Floats, normals: Floats) -> Floats:
    """The matrix within the directions that are at right angles to the normals."""
    lengths = np.abs(normals).max(axis=1, initial=0)
    if not lengths.any():
        return matrix
    basis = null_space(normals[lengths > 0] / lengths[lengths > 0, None], rcond=1e-12)
    return basis.T @ matrix @ basis


def spectrum(jacobian: Floats, densities: Floats, fixed: Floats, among: Flags) -> np.ndarray:
    """The eigenvalues for some populations, in the directions that keep the `fixed` totals."""
    present, absent = among & (densities > 0), among & (densities == 0)
    # The absent cannot arise from the present, so the two blocks can be taken apart.
    scales = densities[present]
    within = jacobian[np.ix_(present, present)] * scales / scales[:, None]
    blocks = [restricted(within, fixed[:, present] * scales)]
    if absent.any():
        of_absent = (
            null_space(fixed[:, present].T).T @ fixed if len(fixed) and present.any() else fixed
        )
        normals = np.where(np.abs(of_absent[:, absent]) > 1e-12, of_absent[:, absent], 0.0)
        blocks.append(restricted(jacobian[np.ix_(absent, absent)], normals))
    return np.concatenate([eigenvalues_of(block) for block in blocks]).astype(complex)


def eigenvalues(dynamics: Dynamics, point: Floats, among: Flags | None = None) -> np.ndarray:
    """Of the flow or the map, most unstable first, for all populations or some."""
    among = np.ones(dynamics.size, dtype=bool) if among is None else among
    values = spectrum(dynamics.jacobian(point), point[: dynamics.size], dynamics.conserved, among)
    values = values + dynamics.discrete
    return values[np.lexsort((-values.imag, -growth(dynamics, values)))]


def growth(dynamics: Dynamics, values: np.ndarray) -> Floats:
    """Positive for each eigenvalue along which a disturbance grows."""
    return np.abs(values) - 1 if dynamics.discrete else values.real


def growth_signs(
    dynamics: Dynamics, point: Floats, among: Flags | None = None
) -> tuple[np.ndarray, Floats]:
    """The eigenvalues and the signs of their growth: zero where rounding could have made it.

    Each is judged by its own sensitivity, so a slow one counts beside one 1e12 times as fast.
    """
    size, values = dynamics.size, eigenvalues(dynamics, point, among)
    rates, doubt = growth(dynamics, values), 1e-9 * np.abs(values.imag)
    if (np.abs(rates) > 1e-4 * np.abs(values).max(initial=0)).all() and len(values) > 1:
        return values, np.sign(rates)
    among = np.ones(size, dtype=bool) if among is None else among
    random = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        misses, slopes = (np.nan_to_num(x) for x in roots.imbalance(dynamics, point[None]))
        gross = np.abs(dynamics.changes.T) @ np.abs(dynamics.rate_slopes(point)[:, :size])
        gross = np.where(gross < 1e20, gross, 0.0) + dynamics.discrete * np.eye(size)
        for _ in range(2):
            # At a double root, what is left of the imbalance makes the whole eigenvalue.
            shaken = misses + 1e-15 * random.choice([-1, 1], misses.shape)
            shift = roots.newton_steps(shaken, slopes[..., :size])[0].clip(-1e-6, 1e-6)
            moved = point * (1 + 1e-14 * random.normal(size=len(point)))
            moved[:size] *= 1 + shift
            jacobian = dynamics.jacobian(moved) + 1e-14 * gross * random.normal(size=gross.shape)
            others = spectrum(jacobian, moved[:size], dynamics.conserved, among) + dynamics.discrete
            if len(others):
                doubt = np.maximum(doubt, 10 * np.abs(values[:, None] - others).min(axis=1))
    return values, np.sign(rates) * (np.abs(rates) > doubt)


def classify(dynamics: Dynamics, point: Floats) -> Equilibrium:
    if smoothness.is_singular(dynamics, point):
        state = dict(zip(dynamics.names, point.tolist(), strict=False))
        return Equilibrium(state, False, SINGULAR, ())
    found = described(dynamics, point, *growth_signs(dynamics, point))
    for side in smoothness.sides(dynamics, point):
        if (growth(dynamics, eigenvalues(dynamics, side)) < 0).all() != found.stable:
            return replace(found, stable=False, kind="neutral")
    return found


def described(dynamics: Dynamics, point: Floats, values: np.ndarray, signs: Floats) -> Equilibrium:
    # Rounding splits a repeated eigenvalue into a pair, which turns far too slowly to be seen.
    turns = np.abs(values.imag) > 1e-3 * np.abs(values)
    saddle = (signs < 0).any() and not turns[signs > 0].any()
    if len(signs) and (signs < 0).all():
        kind = "stable focus" if turns.any() else "stable node"
    elif not (signs > 0).any():
        kind = "neutral"
    else:
        kind = "saddle" if saddle else "unstable focus" if turns.any() else "unstable node"
    state = dict(zip(dynamics.names, point.tolist(), strict=False))
    if not dynamics.discrete:
        values = np.where(signs == 0, 1j * values.imag, values)  # not what rounding left
    return Equilibrium(state, kind.startswith("stable"), kind, tuple(values.tolist()))


def is_singular(found: object) -> bool:
    return isinstance(found, Equilibrium) and found.kind.endswith(SINGULAR)
