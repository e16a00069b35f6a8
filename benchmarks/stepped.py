"""The usual way to write these models in Mesa: every agent acts at every small time step."""

import math
from collections import Counter

import mesa

from benchmarks.networks import INTERVALS, UNTIL, Network

STEP = 0.01


class Stepper(mesa.Agent):
    def __init__(self, model: "SteppedModel", population: str) -> None:
        super().__init__(model)
        self.population = population
        self.place = len(model.members[population])
        model.members[population].append(self)

    def step(self) -> None:
        luck = self.random.random()
        for chance, change in self.model.chances[self.population]:
            luck -= chance
            if luck < 0:
                self.model.due.update(change)
                return

    def leave(self) -> None:
        members = self.model.members[self.population]
        members[-1].place = self.place
        members[self.place] = members[-1]
        members.pop()
        self.remove()


class SteppedModel(mesa.Model):
    def __init__(self, network: Network, seed: int) -> None:
        super().__init__(rng=seed)
        self.members: dict[str, list[Stepper]] = {name: [] for name in network.start}
        self.due = Counter(network.start)
        self.reactions = []
        for reaction in network.reactions:
            change = Counter(reaction.right)
            change.subtract(reaction.left)
            self.reactions.append(
                (compile(reaction.formula, "rate", "eval"), reaction.left, change)
            )
        self.settle()

    def settle(self) -> None:
        for name, change in self.due.items():
            for _ in range(change):
                Stepper(self, name)
            for _ in range(min(-change, len(self.members[name]))):
                self.random.choice(self.members[name]).leave()
        self.due.clear()

    def step(self) -> None:
        counts = {name: len(members) for name, members in self.members.items()}
        self.chances: dict[str, list[tuple[float, Counter[str]]]] = {name: [] for name in counts}
        for formula, left, change in self.reactions:
            expected = eval(formula, {"exp": math.exp}, counts) * STEP
            if not left:
                arrivals = int(self.rng.poisson(expected))
                self.due.update({name: n * arrivals for name, n in change.items()})
            elif expected:
                self.chances[left[0]].append((expected / counts[left[0]], change))
        self.agents.shuffle_do("step")
        self.settle()

    def record(self) -> list[list[int]]:
        rows = []
        for interval in range(INTERVALS + 1):
            for _ in range(round(UNTIL / INTERVALS / STEP) if interval else 0):
                self.step()
            rows.append([len(members) for members in self.members.values()])
        return rows
