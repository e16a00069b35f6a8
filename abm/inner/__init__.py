"""All that `analysis` may use of `abm` beside its public names. None of it is promised to users.

This page is the simulator. `formulas` is the algebra of rates, and `basics` the checks, display and
files; neither of those knows what a model is.
"""

# isort: off
# What a model is and can do.
from abm.declaration.base import check_model, choices, members, needs_agents, uncovered
from abm.declaration.features import Feature
from abm.declaration.base import behaviour, expression, features, rate_expressions, yearly_map
from abm.declaration.base import check_span, constant
from abm.declaration.features import COUNTABLE
from abm.declaration.copula import marginals
from abm.declaration.environment import Amounts
from abm.declaration.life_cycle import census_interval, limits, litter_of, outcomes
from abm.declaration.life_cycle import life_cycle_expressions, with_litters
from abm.declaration.listing import effect_lines, event_text, pulse_lines, years_lines
from abm.declaration.parts import newborns, whole_rate
from abm.declaration.slips import mention_slips
from abm.declaration.years import shares
from abm.declaration.influence import acting_expressions, candidate_rates, idle_without
from abm.declaration.influence import names_in_use, rounded_at_random
from abm.declaration.model import UNSEEN_SCHEDULES, has_unconditional_laws, of_processes
from abm.declaration.own_code import own_code
from abm.declaration.yearly import YearlyMap

# What happens to individuals with traits, ages or delays.
from abm.declaration.base import structure
from abm.declaration.events import CHILD, SELF, Event, Outcome
from abm.declaration.lives import Lives
from abm.declaration.heredity import flows, running_summaries, trait_summaries
from abm.declaration.influence import varying_parameters
from abm.declaration.listing import rate_text, trait_rows
from abm.declaration.relevance import followed, influential, left_out, traits_left_out

# Where patches are, and who moves between them.
from abm.declaration.base import landscape, local_parameters, mean_start
from abm.declaration.space import movement
from abm.declaration.space.checks import acting_in, words_in_kernel
from abm.declaration.space.doubts import idle_columns, mention_doubts_of_links
from abm.declaration.space.entries import patch_names
from abm.declaration.space.geography import Geography
from abm.declaration.space.listing import patch_rows
from abm.declaration.space.surveying import link_weights

# The same model with a change.
from abm.declaration.base import changed, started_at
from abm.declaration.influence import without_idle_parts
from abm.declaration.model import with_flows

# Running it: many replicates, or given states from one time to another.
from abm.design import chosen_seed, design
from abm.experiment import MAX_COUNT, MAX_TIMES, Experiment, Stop
from abm.experiment import output_times, time_span
from abm.declaration.instants import SAME, TIE, due_times, tidy_times
from abm.running.advancing import Advancer
from abm.running.censuses import census_of, censuses
from abm.running.cluster import connected
from abm.running.execution import check_memory
from abm.simulation import on_demand, run

# Reading what was run, and saying where a result came from.
from abm.agents.community import absent_since, experiment_of
from abm.ensemble import batches_of, check_runs, frames_of, patch_counts, run_again
from abm.agents.settled import counts_by_patch
from abm.provenance import Derived, Provenance, Traceable

# The engines' own arithmetic, for methods that must agree with them.
from abm.engines.plan import Plan
from abm.engines.plan.outcome import cause
from abm.engines.shared.settling import MAX_ROUNDS

# For the analyses of one built-in model.
from abm.models.energy import forms
from abm.models.plants.lattice import lattices
from abm.models.plants.lottery import Lottery, as_lottery
from abm.models.plants.year import sample_years
