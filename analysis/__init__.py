"""Analyses of models and ensembles: the equations, comparison, and extinction."""

from analysis.comparison.convergence import Convergence, convergence
from analysis.comparison.result import Comparison, compare
from analysis.description import describe
from analysis.equations.solution import Solution, solve
from analysis.extinction.replicates import ExtinctionRisk, extinction_risk, simulated_extinction
from analysis.figures import figure_style

__all__ = [
    "Comparison",
    "Convergence",
    "ExtinctionRisk",
    "Solution",
    "compare",
    "convergence",
    "describe",
    "extinction_risk",
    "figure_style",
    "simulated_extinction",
    "solve",
]
