"""Seeded runs that between them use every random stream and every rule of the exact engines."""

import hashlib

from abm import Intervention, Model, Noise, Process, simulate
from abm.models import (
    Consumer,
    Link,
    Producer,
    chain,
    chemostat,
    classic_lottery,
    dormancy,
    evolving_chemostat,
    lottery,
    rosenzweig_macarthur,
    web,
)

FEW = 3
MANY = 150  # more than a kernel has lanes, so that lanes are refilled


def voles(*environment, birth="b * adults"):
    processes = [
        Process("birth", "adults -> adults + 2 pups", birth),
        Process("weaning", "pups -> adults", "w * pups", becomes={"pups": "adults"}),
        Process("death", "adults ->", "d * adults"),
        Process("fight", "2 adults -> adults", "adults^2"),
        Process("arrival", "-> adults", 0.1),
    ]
    return Model(
        "voles",
        populations={"adults": 1, "pups": 0.25},
        parameters={"b": 1, "w": 4, "d": 1},
        processes=processes,
        size=40,
        until=5,
    ).with_environment(*environment)


def large_web():
    """Enough processes to be chosen by tree without being forced to."""
    plants = [Producer(f"plant{i}", "verhulst", r=1 + i / 10, K=5) for i in range(10)]
    grazers = [Consumer(f"grazer{i}") for i in range(6)]
    links = [
        Link(plant.name, grazer.name, k0=0.05 + 0.01 * i)
        for i, plant in enumerate(plants)
        for grazer in grazers[i % 2 :: 2]
    ]
    return web([*plants, *grazers, *links])


# No amount depends on the state unless it is a whole number of individuals: others get rounded.
INTERVENTIONS = (
    Intervention("stocking", at=[0, 1.3], add={"adults": 0.26, "pups": "b / 10"}),
    Intervention("harvest", every=1, remove={"adults": 0.11}),
    Intervention("census", every=2, start=0.5, set={"adults": "pups", "pups": "adults"}),
    Intervention("flood", rate=0.7, kill={"adults": 0.3, "pups": "1 / (1 + adults)"}),
    Intervention("rescue", when="adults < 0.5 and t < 4", set={"adults": 0.81}),
    Intervention("cull", when="adults > 0.9", at_start=False, kill={"adults": 0.1}),
    Intervention("drought", when="t > 3.5", set={"d": "1.5 * d"}),
)
_NOISE = (
    Noise("b", sd=0.4, correlation_time=1),
    Noise("w", sd=0.3, correlation_time=2, scale="linear", step=0.25),
)
_SEASONS = "b * adults * (1 + 0.8 * sin(2 * pi * t)) * exp(-t / 9) + where(t > 2 and t < 2.1, 5, 0)"

WELL_MIXED = {
    "plain": (voles(), {}),
    "noise": (voles(*_NOISE), {}),
    "interventions": (voles(*INTERVENTIONS), {}),
    "seasons": (voles(birth=_SEASONS), {}),
    "everything": (voles(*_NOISE, *INTERVENTIONS, birth=_SEASONS), {}),
    "dormancy": (dormancy(), {"size": 20, "until": 5}),
}
BUILT_IN = {
    "rosenzweig-macarthur": (rosenzweig_macarthur(), {"size": 20, "until": 5}),
    "chemostat": (chemostat(clones=2), {"size": 100, "until": 3}),
    "chain": (chain(), {"size": 20, "until": 3}),
    "web": (web(), {"size": 10, "until": 3}),
    "large web": (large_web(), {"size": 10, "until": 2}),
}
DIFFERING = {
    "evolving-chemostat": (evolving_chemostat(), {"size": 200, "until": 5}),
    "dormancy by intake": (dormancy(switch="intake"), {"size": 20, "until": 8}),
}
_SMALL = {"size": 144, "until": 12}
LATTICES = {
    "global dispersal": (lottery(), _SMALL),
    "local dispersal": (lottery(species=3, radius=1), _SMALL),
    "edges and local nutrient": (lottery(radius=2, torus=False, mixing=0.5), _SMALL),
    "constant years": (classic_lottery(), _SMALL),
    "shared years": (classic_lottery(beta_sd=0.8, delta_sd=0.5), _SMALL),
    "own years, local": (classic_lottery(beta_sd=0.8, delta_sd=0.5, years=None, radius=1), _SMALL),
}
CASES = WELL_MIXED | BUILT_IN | DIFFERING | LATTICES


def outcome(case, engine):
    """The first replicate's last counts, and digests of all counts of the first few or many."""
    model, settings = CASES[case]
    replicates = FEW if engine == "agents" else MANY
    runs = simulate(model, engine=engine, replicates=replicates, seed=2024, workers=1, **settings)
    counted = [name not in model.continuous for name in model.populations]
    counts = runs.counts[..., counted].astype("<i8")
    digests = {
        f"first {number}": hashlib.sha256(counts[:number].tobytes()).hexdigest()[:16]
        for number in (FEW, replicates)
    }
    return {"last counts": counts[0, -1].tolist(), **digests}
