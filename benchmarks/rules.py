"""Textbook tuning rules, from a first-order-plus-delay fit to the same record."""

from __future__ import annotations

import numpy as np
from scipy import optimize, signal

from fritae_hil.control.arrays import Floats
from fritae_hil.control.fopid import Parameters
from fritae_hil.control.recording import Recording


def fit_lag_and_delay(recording: Recording, lead_in: int) -> tuple[float, float, float]:
    """Gain, lag and dead time in seconds, by least squares on the simulated output."""
    u, rows = recording.op - recording.op[:lead_in].mean(), np.arange(len(recording))

    def solve(x: Floats) -> tuple[Floats, Floats]:
        pole = np.exp(-np.exp(-x[0]))
        lagged = signal.lfilter([0, 1 - pole], [1, -pole], u)
        terms = np.array([np.interp(rows - x[1], rows, lagged), np.ones(len(u))]).T
        linear = np.linalg.lstsq(terms, recording.pv, rcond=None)[0]
        return linear, recording.pv - terms @ linear

    fits = [
        optimize.least_squares(lambda x: solve(x)[1], [4, delay], bounds=([0, 0.5], [10, 200]))
        for delay in (3.0, 20.0, 60.0)
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    period = recording.sample_time
    return solve(best)[0][0], np.exp(best[0]) * period, (best[1] + 0.5) * period


def simc(gain: float, lag: float, delay: float) -> Parameters:
    """Skogestad's PI with the closed-loop time equal to the dead time."""
    kp = lag / (2 * gain * delay)
    return Parameters(kp=kp, ki=kp / min(lag, 8 * delay))


def amigo(gain: float, lag: float, delay: float) -> Parameters:
    """Åström and Hägglund's PID, with their setpoint weight and the derivative on PV."""
    kp = (0.2 + 0.45 * lag / delay) / gain
    integral = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    derivative = 0.5 * delay * lag / (0.3 * delay + lag)
    return Parameters(
        kp=kp,
        ki=kp / integral,
        kd=kp * derivative,
        tau_f=derivative / 10,
        p_weight=float(delay > lag),
        d_weight=0,
    )
