"""Analyses of models and ensembles: the equations, comparison, and extinction."""

from analysis.attractors.results import BifurcationDiagram, Stability, bifurcations, stability
from analysis.comparison.convergence import Convergence, convergence
from analysis.comparison.result import Comparison, compare
from analysis.description import describe
from analysis.energy.budget import EnergyBudget, energy_budget
from analysis.energy.chain import ChainTheory, chain_theory, chain_threshold, longest_chain
from analysis.energy.routes import PacketRoutes, packet_routes
from analysis.energy.succession import Succession, succession
from analysis.equations.solution import Solution, solve
from analysis.extinction.replicates import ExtinctionRisk, extinction_risk, simulated_extinction
from analysis.figures import figure_style
from analysis.lattice.invasion import Coexistence, InvasionRates, coexistence, invasion_rates
from analysis.lattice.snapshots import Snapshots, snapshots
from analysis.webs.structure import WebStructure, web_structure

__all__ = [
    "BifurcationDiagram",
    "ChainTheory",
    "Coexistence",
    "Comparison",
    "Convergence",
    "EnergyBudget",
    "ExtinctionRisk",
    "InvasionRates",
    "PacketRoutes",
    "Snapshots",
    "Solution",
    "Stability",
    "Succession",
    "WebStructure",
    "bifurcations",
    "chain_theory",
    "chain_threshold",
    "coexistence",
    "compare",
    "convergence",
    "describe",
    "energy_budget",
    "extinction_risk",
    "figure_style",
    "invasion_rates",
    "longest_chain",
    "packet_routes",
    "simulated_extinction",
    "snapshots",
    "solve",
    "stability",
    "succession",
    "web_structure",
]
