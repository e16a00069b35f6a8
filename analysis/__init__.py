"""Analyses of models and ensembles: the equations, comparison, and extinction."""

from abm.inner.basics import check_public_calls as _check_public_calls
from analysis.attractors.results import BifurcationDiagram, Stability, bifurcations, stability
from analysis.comparison.comparing import compare
from analysis.comparison.convergence import Convergence, convergence
from analysis.comparison.result import Comparison
from analysis.cycles.lags import Lags, lags
from analysis.cycles.replicates import ReplicateCycles, replicate_cycles
from analysis.description import describe
from analysis.energy.budget import EnergyBudget, energy_budget
from analysis.energy.chain import ChainTheory, chain_theory, chain_threshold, longest_chain
from analysis.energy.routes import PacketRoutes, packet_routes
from analysis.energy.succession import Succession, succession
from analysis.equations.solution import Solution, solve
from analysis.extinction.exact import ExactRisk, exact_extinction
from analysis.extinction.minima import ExpectedMinimum, expected_minimum
from analysis.extinction.options import (
    RiskDifference,
    RiskSensitivity,
    risk_difference,
    risk_sensitivity,
)
from analysis.extinction.rare import RareRisk, rare_extinction
from analysis.extinction.reaching import ChanceOfReaching, chance_of_reaching
from analysis.extinction.replicates import ExtinctionRisk, extinction_risk, simulated_extinction
from analysis.extinction.survivors import LossOrder, QuasiStationary, loss_order, quasi_stationary
from analysis.extinction.viability import ViableSize, minimum_viable_size
from analysis.figures import figure_style
from analysis.individuals import TraitSnapshots
from analysis.lattice.invasion import Coexistence, InvasionRates, coexistence, invasion_rates
from analysis.lattice.snapshots import Snapshots
from analysis.matrices.projection import ProjectionMatrix, projection_matrix
from analysis.noise.forecast import PredictedNoise, predicted_noise
from analysis.noise.stationary import EquilibriumNoise, equilibrium_noise
from analysis.observations.census import CensusRisk, census_risk
from analysis.observations.phase import ObservedCycles, observed_cycles
from analysis.observations.series import read_series
from analysis.patches.capacity import MetapopulationCapacity, metapopulation_capacity
from analysis.patches.occupancy import Occupancy, occupancy
from analysis.patches.reading import read_patches
from analysis.patches.snapshots import PatchSnapshots
from analysis.patches.worth import PatchWorth, patch_worth
from analysis.revisiting import snapshots
from analysis.sweeps import Sweep, sweep
from analysis.webs.reading import read_web, read_web_model
from analysis.webs.structure import WebStructure, web_structure

__all__ = [
    "BifurcationDiagram",
    "CensusRisk",
    "ChainTheory",
    "ChanceOfReaching",
    "Coexistence",
    "Comparison",
    "Convergence",
    "EnergyBudget",
    "EquilibriumNoise",
    "ExactRisk",
    "ExpectedMinimum",
    "ExtinctionRisk",
    "InvasionRates",
    "Lags",
    "LossOrder",
    "MetapopulationCapacity",
    "ObservedCycles",
    "Occupancy",
    "PacketRoutes",
    "PatchSnapshots",
    "PatchWorth",
    "PredictedNoise",
    "ProjectionMatrix",
    "QuasiStationary",
    "RareRisk",
    "ReplicateCycles",
    "RiskDifference",
    "RiskSensitivity",
    "Snapshots",
    "Solution",
    "Stability",
    "Succession",
    "Sweep",
    "TraitSnapshots",
    "ViableSize",
    "WebStructure",
    "bifurcations",
    "census_risk",
    "chain_theory",
    "chain_threshold",
    "chance_of_reaching",
    "coexistence",
    "compare",
    "convergence",
    "describe",
    "energy_budget",
    "equilibrium_noise",
    "exact_extinction",
    "expected_minimum",
    "extinction_risk",
    "figure_style",
    "invasion_rates",
    "lags",
    "longest_chain",
    "loss_order",
    "metapopulation_capacity",
    "minimum_viable_size",
    "observed_cycles",
    "occupancy",
    "packet_routes",
    "patch_worth",
    "predicted_noise",
    "projection_matrix",
    "quasi_stationary",
    "rare_extinction",
    "read_patches",
    "read_series",
    "read_web",
    "read_web_model",
    "replicate_cycles",
    "risk_difference",
    "risk_sensitivity",
    "simulated_extinction",
    "snapshots",
    "solve",
    "stability",
    "succession",
    "sweep",
    "web_structure",
]

_check_public_calls(globals())
