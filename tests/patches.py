"""Small models in patches, which between them have everything that patches can."""

from abm import Forcing, Intervention, Model, Noise, Population, Process, Pulse, Years
from tests.support import logistic

PLACES = {"name": ["a", "b", "c"], "x": [0, 1, 3], "y": [0, 1, 0], "area": [1, 2, 0.5]}
CHAIN = [["a", "b"], ["b", "c", 3]]


def voles(*processes, start=1, size=20, **more):
    """From (event, keys) pairs."""
    declared = [Process(f"p{i}", event, **keys) for i, (event, keys) in enumerate(processes)]
    populations = {"voles": start, **more.pop("others", {})}
    return Model("voles", populations=populations, processes=declared, size=size, until=3, **more)


BIRTH, DEATH = ("voles -> 2 voles", {"each": "b"}), ("voles ->", {"each": "1 + voles"})
GROWING = voles(BIRTH, DEATH, parameters={"b": 2})
UNEVEN = GROWING.with_patches(
    table=PLACES, links=CHAIN, dispersal={"voles": 1}, local={"b": [3, 1, 2]}
)
YEAR = Pulse(
    "year",
    every=1,
    becomes={"young": {"voles": 0.5}, "voles": {"voles": "0.8 * exp(-voles / 5)"}},
    bears={"voles": {"young": "poisson(b)"}},
)
YEARLY = voles(others={"young": 1}, pulses=[YEAR], parameters={"b": 1.5})

WRITABLE = {
    "unlike patches": UNEVEN,
    "a kernel that kills": GROWING.with_patches(
        table=PLACES,
        kernel="exp(-distance) * other.area",
        dispersal={"voles": "0.5 + voles"},
        survival={"voles": "exp(-distance / 4) / (1 + other.voles * other.b)"},
        local={"b": "1 + x", "voles": {"c": 0}},
    ),
    "a river": GROWING.with_patches(
        links=[[0, 1, 2], [1, 2], [1, 0, 0.2], [2, 2, 5]],
        directed=True,
        split=False,
        dispersal={"voles": 1},
    ),
    "open edges": GROWING.with_patches(
        grid=[2, 2], edges="open", dispersal={"voles": 2}, without=["0,1"]
    ),
    "closed edges and a drift": GROWING.with_patches(
        grid=[4],
        edges="closed",
        reach=2,
        kernel="exp(other.x - x)",
        dispersal={"voles": 2},
        local={"voles": "x"},
    ),
    "seeds that need room": GROWING.with_patches(
        ring=3,
        natal={"voles": 0.6},
        survival={"voles": "max(1 - other.voles, 0)"},
        local={"voles": [2, 0, 0.5]},
    ),
    "a pool that flows": voles(
        ("voles + food -> 2 voles", {"each": 2}),
        ("voles -> food", {"each": 1}),
        others={"food": Population(1, pool=True)},
    ).with_patches(
        table=PLACES,
        kernel={"voles": 1, "food": "1 / distance"},
        dispersal={"voles": 0.3, "food": 2},
    ),
    "litters": voles(("voles -> 2 voles", {"each": 1, "litter": "poisson(2)"}), DEATH).with_patches(
        table=PLACES, links=CHAIN, dispersal={"voles": 1}
    ),
    "seasons": voles(
        ("voles -> 2 voles", {"each": "4 * (mod(t + lag, 1) < 0.4)"}), DEATH, parameters={"lag": 0}
    ).with_patches(ring=3, local={"lag": "x / 4"}, dispersal={"voles": "1 + sin(5 * t)"}),
    "a series": GROWING.with_parameters(b=Forcing([0, 1], [1, 4], period=2)).with_patches(
        table=PLACES, links=CHAIN, dispersal={"voles": "b"}
    ),
    "a yearly move": YEARLY.with_patches(
        table=PLACES, links=CHAIN, survival={"young": 0.7}
    ).with_processes(
        Pulse("year", every=1, becomes=YEAR.becomes, bears=YEAR.bears, disperse={"young": "0.4"}),
        Pulse("flight", every=1, disperse={"voles": "voles / (1 + voles)"}),
        Pulse("winter", every=1, becomes={"voles": {"voles": "1 / (1 + 0.2 * voles)"}}),
    ),
    "noise": UNEVEN.with_patches(correlation=0.4).with_environment(
        Noise("b", sd=0.8, correlation_time=1)
    ),
    "years": YEARLY.with_environment(Years(table={"b": [0.2, 2.8]})).with_patches(
        ring=3, correlation=0
    ),
    "catastrophes": UNEVEN.with_patches(correlation={"fire": 0.5}).with_environment(
        Intervention("fire", rate=1, kill={"voles": 0.7}, patches=["a", "b"])
    ),
    "management": UNEVEN.with_environment(
        Intervention("carry", every=1, patches=["a", "b"], move={"voles": "0.3 * voles"}, to="c"),
        Intervention("rescue", when="voles < 0.7", patches="b", move={"voles": 0.2}, origin="a"),
        Intervention("restore", at=1.5, patches="b", set={"b": "2 * b"}),
    ),
}
LINEAR = {
    "litters that scatter": voles(
        ("voles -> 2 voles", {"each": 0.6, "litter": "negative_binomial(2, 1)"}),
        ("voles -> 3 voles", {"each": 0.2}),
        ("voles ->", {"each": "d"}),
        parameters={"d": 1},
    ).with_patches(
        table=PLACES,
        links=CHAIN,
        natal={"voles": 0.7},
        survival={"voles": "exp(-distance / 3)"},
        local={"d": "x"},
    ),
    "seed rain": voles(
        others={"young": 0},
        pulses=[
            Pulse(
                "year",
                every=1,
                becomes={"young": {"voles": "s"}, "voles": {}},
                bears={"voles": {"young": "1 + poisson(2)", "voles": 0.3}},
            )
        ],
        parameters={"s": 0.5},
    ).with_patches(
        grid=[3, 2],
        edges="open",
        reach=1.5,
        natal={"young": 0.5, "voles": 1},
        local={"s": "0.2 + x / 4", "voles": "3 * (y == 0)"},
    ),
}
EVERY_KIND = WRITABLE | LINEAR


def two_patches(m):
    return logistic(10).with_patches(links=[["a", "b"]], dispersal={"x": m})
