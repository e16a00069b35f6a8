"""Small models with pulses and litters that several tests share."""

import numpy as np

from abm import Model, Process, Pulse

# Crouse, Crowder and Caswell (1987).
LOGGERHEAD = np.diag([0, 0.737, 0.661, 0.6907, 0, 0, 0.8089]) + np.diag(
    [0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091], -1
)
LOGGERHEAD[0] = [0, 0, 0, 0, 127, 4, 80]
TURTLES = [200, 650, 110, 7, 1, 1, 2]


def yearly(populations, becomes=None, bears=None, **more):
    pulse = Pulse("year", every=1, becomes=becomes or {}, bears=bears or {})
    return Model("yearly", populations=populations, pulses=[pulse], **{"size": 1} | more)


def annual(litter, start=10, **more):
    """Each of x leaves a litter and dies."""
    return yearly({"x": start}, {"x": {}}, {"x": {"x": litter}}, **more)


def ricker(r=1.5, **more):
    return annual("poisson(exp(r * (1 - x)))", 0.5, parameters={"r": r}, **more)


def with_litters(litter="poisson(3)", death="1", start=1, **more):
    processes = [
        Process("birth", "x -> 2 x", each=0.5, litter=litter),
        Process("death", "x ->", each=death),
    ]
    return Model("litters", populations={"x": start}, processes=processes, **{"size": 1} | more)


def breeding_once_a_year(crowding=0.02, **more):
    deaths = Process("death", "x ->", each=f"0.5 + {crowding} * x")
    return yearly({"x": 10}, bears={"x": {"x": "poisson(1.5)"}}, processes=[deaths], **more)
