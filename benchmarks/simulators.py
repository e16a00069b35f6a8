"""Each simulator as a function that sets up a model and returns a way to run replicates of it.

Imports stand inside the functions, so that a cold start includes them.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.networks import INTERVALS, NETWORKS, SIZE, UNTIL

# From a number of replicates to counts by replicate, time and population.
Run = Callable[[int], Any]


def _declared(name: str) -> Any:
    from abm import models

    model = getattr(models, name)()
    densities = [count / SIZE for count in NETWORKS[name].start.values()]
    return model.with_initial(dict(zip(model.populations, densities, strict=True)))


def _sbml(name: str) -> str:
    import libsbml

    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel(name)
    space = model.createCompartment()
    space.setId("space"), space.setSize(1)
    for population, count in NETWORKS[name].start.items():
        species = model.createSpecies()
        species.setId(population), species.setCompartment("space")
        species.setInitialAmount(count), species.setHasOnlySubstanceUnits(True)
    model.createUnitDefinition().setId("substance")
    model.getUnitDefinition(0).createUnit().setKind(libsbml.UNIT_KIND_ITEM)
    for number, given in enumerate(NETWORKS[name].reactions):
        reaction = model.createReaction()
        reaction.setId(f"reaction{number}"), reaction.setReversible(False)
        for side, add in ((given.left, reaction.addReactant), (given.right, reaction.addProduct)):
            for population in dict.fromkeys(side):
                add(model.getSpecies(population), side.count(population))
        if isinstance(given.rate, str) and "P" in given.rate and "P" not in given.left:
            reaction.createModifier().setSpecies("P")
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(given.formula))
    return str(libsbml.writeSBMLToString(document))


def mesocosm(name: str) -> Run:
    from abm import simulate

    model = _declared(name)
    settings: dict[str, Any] = {"size": SIZE, "until": UNTIL, "every": UNTIL / INTERVALS}
    return lambda n: simulate(model, replicates=n, seed=1, workers=1, **settings).counts


def rebop(name: str) -> Run:
    import rebop

    start, reactions = NETWORKS[name]
    system = rebop.Gillespie()
    for reaction in reactions:
        system.add_reaction(*reaction)
    return lambda n: [
        system.run(start, UNTIL, INTERVALS, rng=k)[list(start)].to_dataarray().values.T
        for k in range(n)
    ]


def _roadrunner(sbml: str, species: list[str]) -> Run:
    import numpy as np
    import roadrunner

    runner = roadrunner.RoadRunner(sbml)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1

    def replicate() -> Any:
        runner.reset()
        return np.array(runner.simulate(0, UNTIL, INTERVALS + 1, species))

    return lambda n: [replicate() for _ in range(n)]


def roadrunner(name: str) -> Run:
    return _roadrunner(_sbml(name), list(NETWORKS[name].start))


def roadrunner_on_export(name: str) -> Run:
    from abm import save_model
    from abm.inner import changed

    model = _declared(name)
    with tempfile.TemporaryDirectory() as folder:
        save_model(changed(model, size=SIZE), path := Path(folder, "model.xml"))
        return _roadrunner(path.read_text(), list(model.populations))


def copasi(name: str) -> Run:
    import basico

    basico.load_model_from_string(_sbml(name))
    options = {"method": "directMethod", "use_numbers": True, "use_seed": True, "max_steps": 10**8}
    return lambda n: [
        basico.run_time_course(duration=UNTIL, intervals=INTERVALS, seed=k + 1, **options)[
            list(NETWORKS[name].start)
        ].to_numpy()
        for k in range(n)
    ]


def gillespy2(name: str) -> Run:
    # It looks for SCons on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    import gillespy2
    import numpy as np

    start, reactions = NETWORKS[name]
    model = gillespy2.Model(name)
    model.add_species([gillespy2.Species(p, initial_value=n) for p, n in start.items()])
    for number, reaction in enumerate(reactions):
        left, right = ({p: side.count(p) for p in side} for side in reaction[1:3])
        model.add_reaction(
            gillespy2.Reaction(f"r{number}", left, right, propensity_function=reaction.formula)
        )
    model.timespan(np.linspace(0, UNTIL, INTERVALS + 1))
    solver = gillespy2.SSACSolver(model=model, variable=False)
    return lambda n: [
        np.transpose([path[p] for p in start])
        for path in solver.run(number_of_trajectories=n, seed=1)
    ]


def stepped_mesa(name: str) -> Run:
    from benchmarks.stepped import SteppedModel

    return lambda n: [SteppedModel(NETWORKS[name], k).record() for k in range(n)]
