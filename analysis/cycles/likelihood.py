"""The likelihood of a series as a straight line, red noise, an oscillation and errors of measurement.

The oscillation is a damped one that noise keeps going, so its phase may wander. At frequency zero it
is red noise that was smoothed twice, like a predator that follows a noisy prey. A Kalman filter gives
the exact likelihood at any times, so gaps need no filling.
"""

import math

import numpy as np

from abm.inner.basics import Floats
from abm.inner.formulas import cached_njit

# A model is a row of five numbers. The frequency is in radians per unit of time, and the others are
# logarithms: of two rates of forgetting, and of two variances relative to the errors of measurement.
FREQUENCY, DAMPING, CYCLE_VARIANCE, RED_RATE, RED_VARIANCE = range(5)


@cached_njit(error_model="numpy")
def _filter(times: Floats, values: Floats, model: Floats, sums: Floats, surprises: Floats) -> float:
    """Predict a constant, the time and the values, each from its own past.

    Fills in the sums of products of their standardised errors, and those errors for the values.
    Returns the log determinant of the covariance.
    """
    frequency, damping = max(model[FREQUENCY], 1e-12), math.exp(model[DAMPING])
    cycle_variance, red_variance = math.exp(model[CYCLE_VARIANCE]), math.exp(model[RED_VARIANCE])
    red_rate, natural = math.exp(model[RED_RATE]), math.hypot(frequency, damping)
    # The state is the red noise r, and the oscillation's position x and velocity v.
    states, errors = np.zeros((3, 3)), np.zeros(3)
    # Its covariance, less the stationary one.
    rr = rx = rv = xx = xv = vv = 0.0
    gap, memory, x_by_x, x_by_v, v_by_v = 0.0, 1.0, 1.0, 0.0, 1.0
    log_determinant = 0.0
    for i in range(len(times)):
        if i and abs(times[i] - times[i - 1] - gap) > 1e-9:
            gap = times[i] - times[i - 1]
            memory, fading = math.exp(-red_rate * gap), math.exp(-damping * gap)
            cosine = fading * math.cos(frequency * gap)
            sine = fading * math.sin(frequency * gap) / frequency
            x_by_x, x_by_v, v_by_v = (
                cosine + damping * sine,
                natural * sine,
                cosine - damping * sine,
            )
        rr *= memory**2
        rx, rv = memory * (x_by_x * rx + x_by_v * rv), memory * (v_by_v * rv - x_by_v * rx)
        xx, xv, vv = (
            x_by_x**2 * xx + 2 * x_by_x * x_by_v * xv + x_by_v**2 * vv,
            x_by_v * (v_by_v * vv - x_by_x * xx) + (x_by_x * v_by_v - x_by_v**2) * xv,
            x_by_v**2 * xx - 2 * x_by_v * v_by_v * xv + v_by_v**2 * vv,
        )

        with_r, with_x, with_v = red_variance + rr + rx, cycle_variance + xx + rx, rv + xv
        weight = 1 / (1 + with_r + with_x)
        gain_r, gain_x, gain_v = with_r * weight, with_x * weight, with_v * weight
        rr, rx, rv = rr - gain_r * with_r, rx - gain_r * with_x, rv - gain_r * with_v
        xx, xv, vv = xx - gain_x * with_x, xv - gain_x * with_v, vv - gain_v * with_v
        log_determinant -= math.log(weight)

        errors[0], errors[1], errors[2] = 1.0, times[i] / times[-1], values[i]
        for j in range(3):
            r = memory * states[j, 0]
            x = x_by_x * states[j, 1] + x_by_v * states[j, 2]
            v = v_by_v * states[j, 2] - x_by_v * states[j, 1]
            errors[j] -= r + x
            states[j, 0] = r + gain_r * errors[j]
            states[j, 1] = x + gain_x * errors[j]
            states[j, 2] = v + gain_v * errors[j]
            for k in range(j + 1):
                sums[j, k] += errors[j] * errors[k] * weight
        surprises[i] = errors[2] * math.sqrt(weight)
    return log_determinant


@cached_njit(error_model="numpy")
def deviances(times: Floats, values: Floats, models: Floats) -> Floats:
    """Minus twice each model's restricted log likelihood, at the best line and overall variance."""
    result, unused = np.zeros(len(models)), np.zeros(len(times))
    for row in range(len(models)):
        sums = np.zeros((3, 3))
        log_determinant = _filter(times, values, models[row], sums, unused)
        of_time = sums[1, 1] - sums[1, 0] ** 2 / sums[0, 0]
        shared = sums[2, 1] - sums[2, 0] * sums[1, 0] / sums[0, 0]
        left = sums[2, 2] - sums[2, 0] ** 2 / sums[0, 0] - shared**2 / of_time
        result[row] = (
            (len(times) - 2) * math.log(max(left, 1e-12))
            + log_determinant
            + math.log(sums[0, 0] * of_time)
        )
    return result


def surprises(times: Floats, values: Floats, model: Floats) -> Floats:
    """What the model fails to predict of each value. They are white noise if it is right."""
    result = np.zeros(len(times))
    _filter(times, values, model, np.zeros((3, 3)), result)
    return result
