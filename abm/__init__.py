"""Declare a model of individuals, and simulate it as Mesa agents or as a compiled ensemble."""

from abm.agents.community import Community
from abm.agents.individual import Individual
from abm.basics import arguments as _arguments
from abm.basics.progress import progress_bars
from abm.declaration.base import Declaration
from abm.declaration.environment import Intervention, Noise, Pulse
from abm.declaration.forcing import Forcing
from abm.declaration.model import Model
from abm.declaration.parts import Parameter, Population, Process, Trait
from abm.declaration.space.patches import Patches
from abm.declaration.years import Years
from abm.ensemble import Ensemble
from abm.errors import InputError, MesocosmWarning, SimulationError
from abm.formats.model_files import load_model, save_model
from abm.models import catalogue  # noqa: F401 (it makes the built-in models known)
from abm.simulation import as_agents, open_runs, simulate

__all__ = [
    "Community",
    "Declaration",
    "Ensemble",
    "Forcing",
    "Individual",
    "InputError",
    "Intervention",
    "MesocosmWarning",
    "Model",
    "Noise",
    "Parameter",
    "Patches",
    "Population",
    "Process",
    "Pulse",
    "SimulationError",
    "Trait",
    "Years",
    "as_agents",
    "load_model",
    "open_runs",
    "progress_bars",
    "save_model",
    "simulate",
]

_arguments.check_public_calls(globals())
