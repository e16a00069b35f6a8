"""What each process of an energy model does with a packet."""

import numpy as np

from abm import Declaration, InputError, Model
from abm.inner import check_model, of_processes
from abm.inner.basics import Integers
from abm.models import EnergyPacket

KINDS = ("produced", "taken_up", "respired", "passed_on", "lost_in_feeding")
PRODUCED, TAKEN_UP, RESPIRED, PASSED_ON, LOST_IN_FEEDING = range(len(KINDS))


def energy_model(model: Declaration, purpose: str) -> Model:
    check_model(model)
    agents = [model.population(name).agent or object for name in model.populations]
    if not all(issubclass(agent, EnergyPacket) for agent in agents):
        raise InputError(
            f"{purpose} needs a model of energy packets, such as chain or web, not {model.name}"
        )
    return of_processes(model)


def packet_flows(model: Model) -> Integers:
    """The packets that one event moves, by process, kind of flow and population."""
    changes = model.stoichiometry
    flows = np.zeros((len(changes), len(KINDS), changes.shape[1]), dtype=np.int64)
    for row, process in enumerate(model.processes):
        gains, losses = np.maximum(changes[row], 0), np.maximum(-changes[row], 0)
        if gains.any() and losses.any():
            if gains.sum() != losses.sum():
                raise InputError(
                    f"process {process.name!r} must pass on as many packets as it takes"
                )
            flows[row, TAKEN_UP], flows[row, PASSED_ON] = gains, losses
        else:
            eaten = sum(process.needs.values()) > losses.sum()
            flows[row, PRODUCED], flows[row, LOST_IN_FEEDING if eaten else RESPIRED] = gains, losses
    return flows
