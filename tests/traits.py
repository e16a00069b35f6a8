"""Models with traits, ages and delays that several tests share."""

from abm import Intervention, Model, Noise, Population, Process, Pulse, Trait


def named(*processes):
    """From (event, keywords) pairs."""
    return [Process(f"p{index}", event, **keys) for index, (event, keys) in enumerate(processes)]


def voles(*processes, start=1, size=100, age=0, traits=None, others=None, **more):
    populations = {"voles": Population(start, traits=traits or {}, age=age), **(others or {})}
    return Model("voles", populations=populations, processes=named(*processes), size=size, **more)


def birth(each, **more):
    return "voles -> 2 voles", {"each": each, **more}


def death(each):
    return "voles ->", {"each": each}


def gompertz(**more):
    return voles(death("0.02 * exp(0.6 * age)"), **more)


def maturing(**more):
    return voles(birth("2 * (age >= 1)"), death(0.5), **more)


def selected(d=0.5, **more):
    return voles(birth("x"), death(d), traits={"x": "uniform(0, 1)"}, **more)


def blowflies(after=2, size=100):
    processes = named(
        ("adults -> adults + eggs", {"each": "20 * exp(-adults)"}),
        ("eggs -> adults", {"after": after}),
        ("adults ->", {"each": 1}),
    )
    return Model("flies", populations={"eggs": 0, "adults": 1}, processes=processes, size=size)


def competition(s=0.4, size=500):
    mutation = "where(uniform(0, 1) < 0.01, normal(x, 0.05), x)"
    crowding = "exp(-(x - other.x)^2 / (2 * s^2) + x^2 / 2)"
    return voles(
        birth(1),
        ("voles + voles -> voles", {"each": crowding}),
        traits={"x": Trait(0, offspring=mutation, minimum=-2, maximum=2)},
        parameters={"s": s},
        size=size,
    )


def everything():
    """Every way for an individual to come, change and go, in one small model."""
    x = Trait("uniform(0, 1)", offspring="normal((x + other.x) / 2, 0.1)", minimum=0, maximum=1)
    fat = Trait("gamma(0.5, 1)", offspring="beta(2, 3) * new.x")
    populations = {
        "food": Population(2, pool=True),
        "young": Population(0.5, traits={"x": x, "fat": fat}),
        "adults": Population(1, traits={"x": x, "fat": fat, "meals": 0}, age="lognormal(0, 0.3)"),
        "seeds": Population(0, traits={"x": Trait(0.5, offspring="x")}),
        "owls": 0.2,
    }
    processes = named(
        ("-> food", {"rate": "supply * (1 + sin(t) / 2)"}),
        ("adults + food -> adults", {"each": "x", "set": {"fat": "fat + 1", "meals": "meals + 1"}}),
        ("2 adults -> 2 adults + young", {"each": "fat / (1 + fat)", "litter": "poisson(1 + x)"}),
        ("young -> adults", {"after": "gamma(4, 0.2) + x / 10"}),
        ("young ->", {"each": "0.3 * exp(-age) + young + (x - mean(young.x))^2"}),
        ("adults -> adults", {"after": 0.5, "set": {"fat": "fat / 2"}}),
        ("adults ->", {"after": "max(4 - age, 0)"}),
        ("owls + adults -> 2 owls", {"each": "0.5 * other.x / (1 + sum(adults.x))"}),
        ("2 adults ->", {"each": "0.05 * abs(x - other.x)"}),
        ("2 owls -> owls", {"each": 1}),
        ("-> young", {"rate": 0.1, "set": {"new.x": "binomial(1, 0.5)"}}),
    )
    autumn = Pulse(
        "autumn",
        every=1,
        becomes={"adults": {"adults": "1 - x / 4"}, "seeds": {"seeds": 0.5, "young": "x / 2"}},
        bears={"adults": {"seeds": "negative_binomial(x / 2, 2) + 0.1"}},
    )
    return Model(
        "everything",
        populations=populations,
        parameters={"supply": 2},
        definitions={"old": "mean(adults.age)", "skew": "mean((adults.x - mean(adults.x))^3)"},
        report=["old", "skew"],
        processes=processes,
        pulses=[autumn],
        noise=[Noise("supply", sd=0.3, correlation_time=1)],
        interventions=[
            Intervention("cull", every=0.7, kill={"adults": "0.3 * (age > 1)", "young": 0.1}),
            Intervention(
                "stock", when="variance(adults.x) < 0.04", add={"adults": 0.2, "owls": 0.1}
            ),
        ],
        size=30,
        until=6,
    )
