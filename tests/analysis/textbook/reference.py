"""Plain SciPy answers for a model that is typed as a list of (change, rate) pairs.

Nothing here uses mesocosm, so the analyses can be held to it.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm, null_space, solve_continuous_lyapunov
from scipy.sparse.linalg import spsolve

TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-30}


class Reference:
    def __init__(self, events, parameters):
        self.events, self.p = events, SimpleNamespace(**parameters)

    def table(self, x):
        changes, rates = zip(*self.events(self.p, *x), strict=True)
        return np.reshape(changes, (len(rates), len(x))), np.array(rates)

    def slopes(self, x):
        changes, rates = self.table(x)
        return rates @ changes

    def jacobian(self, x):
        """By complex steps, which lose no digits."""
        return np.array([self.slopes(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))]).T

    def diffusion(self, x):
        changes, rates = self.table(x)
        return changes.T * rates @ changes

    def directions(self, x):
        """A basis of the changes that keep every conserved total."""
        return null_space(null_space(self.table(x)[0]).T)

    def eigenvalues(self, x):
        basis = self.directions(x)
        return np.linalg.eigvals(basis.T @ self.jacobian(x) @ basis)

    def path(self, start, times, **options):
        options = TIGHT | {"first_step": 1e-6, "t_eval": times} | options
        return solve_ivp(lambda _, x: self.slopes(x), (0, times[-1]), start, **options)

    def covariance(self, x):
        """The linear noise approximation at an equilibrium, for size 1."""
        basis = self.directions(x)
        drift, noise = (basis.T @ m @ basis for m in (self.jacobian(x), self.diffusion(x)))
        return basis @ solve_continuous_lyapunov(drift, -noise) @ basis.T

    def moments(self, start, until):
        """The densities at `until`, and the linear noise approximation there for size 1."""
        n = len(start)

        def slopes(_, y):
            spread = self.jacobian(y[:n]) @ y[n:].reshape(n, n)
            return np.r_[self.slopes(y[:n]), (spread + spread.T + self.diffusion(y[:n])).ravel()]

        first = np.r_[start, np.zeros(n * n)]
        last = solve_ivp(slopes, (0, until), first, "DOP853", rtol=1e-10, atol=1e-13).y[:, -1]
        return last[:n], last[n:].reshape(n, n)

    def extinction(self, start, size, until, most, watched, ignored):
        """The risk by `until` and the mean time, from the master equation on counts up to `most`."""
        states = [tuple(round(density * size) for density in start)]
        index, entries = {states[0]: 0}, []
        for row, state in enumerate(states):
            changes, rates = self.table(np.divide(state, size))
            changes[:, list(ignored)] = 0
            for after, rate in zip((state + changes).tolist(), size * rates, strict=True):
                if rate == 0 or min(after) < 0 or np.greater(after, most).any():
                    continue
                entries.append((-rate, row, row))
                if not any(after[i] for i in watched):
                    continue
                if tuple(after) not in index:
                    index[tuple(after)] = len(states)
                    states.append(tuple(after))
                entries.append((rate, row, index[tuple(after)]))
        rates, rows, columns = zip(*entries, strict=True)
        generator = sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2)
        return 1 - survival(generator, until)[0], spsolve(-generator, np.ones(len(states)))[0]


def survival(generator, until):
    """The chance of lasting so long, from each state."""
    ones = np.ones(generator.shape[0])
    if len(ones) < 500:
        return expm(generator.toarray() * until) @ ones
    stiff = {"method": "BDF", "jac": generator, "rtol": 1e-7, "atol": 1e-8, "t_eval": [until]}
    return solve_ivp(lambda _, y: generator @ y, (0, until), ones, **stiff).y[:, -1]
