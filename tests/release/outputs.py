"""An example of every table and of every command's JSON."""

import shutil
from contextlib import chdir
from functools import cache
from unittest import mock

import analysis
from abm import as_agents, load_model, simulate
from abm.models import chain, chemostat, classic_lottery, dormancy, lottery, web
from tests.support import ROOT, birth_death, cli_json, logistic

EXAMPLES = ROOT / "docs" / "examples"
FEW = {"replicates": 40, "seed": 1, "workers": 1}


@cache
def _runs(make, **settings):
    return simulate(make(), **FEW, **settings)


def _series(name, *columns):
    return analysis.read_series(EXAMPLES / name, columns or None).to_numpy().T


def _lived(model):
    community = as_agents(model, seed=1, until=3)
    community.run_until(3)
    return community


RESULTS = {
    "Ensemble": lambda: _runs(dormancy, until=5),
    "Ensemble of a lattice": lambda: _runs(lottery, size=100, until=5),
    "bifurcations": lambda: analysis.bifurcations(logistic(), "b", 0.5, 2),
    "census_risk": lambda: analysis.census_risk(*_series("census.csv"), below=20, until=50),
    "chain_theory": lambda: analysis.chain_theory(chain()),
    "coexistence": lambda: analysis.coexistence(lottery(), {"x_in": [1, 2]}),
    "compare": lambda: analysis.compare(_runs(logistic, until=5)),
    "convergence": lambda: analysis.convergence(logistic(), [20, 80], until=2, **FEW),
    "energy_budget": lambda: analysis.energy_budget(_runs(chain, until=3)),
    "equilibrium_noise": lambda: analysis.equilibrium_noise(logistic()),
    "exact_extinction": lambda: analysis.exact_extinction(logistic()),
    "extinction_risk": lambda: analysis.extinction_risk(_runs(logistic)),
    "invasion_rates": lambda: analysis.invasion_rates(classic_lottery(beta_sd=1), years=1000),
    "lags": lambda: analysis.lags(chemostat(), "algae", "rotifers"),
    "loss_order": lambda: analysis.loss_order(_runs(dormancy, size=2)),
    "minimum_viable_size": lambda: analysis.minimum_viable_size(logistic(), target=0.3, **FEW),
    "observed_cycles": lambda: analysis.observed_cycles(
        *_series("culture.csv", "algae", "rotifers")
    ),
    "packet_routes": lambda: analysis.packet_routes(_lived(chain())),
    "predicted_noise": lambda: analysis.predicted_noise(logistic(), until=2),
    "quasi_stationary": lambda: analysis.quasi_stationary(_runs(logistic)),
    "rare_extinction": lambda: analysis.rare_extinction(logistic(), until=5, seed=1, workers=1),
    "read_web": lambda: analysis.read_web(
        EXAMPLES / "pond-links.csv", EXAMPLES / "pond-species.csv"
    ),
    "replicate_cycles": lambda: analysis.replicate_cycles(_runs(chemostat), "algae", "rotifers"),
    "risk_difference": lambda: analysis.risk_difference(birth_death(), birth_death(d=2), **FEW),
    "risk_sensitivity": lambda: analysis.risk_sensitivity(logistic(), **FEW),
    "snapshots": lambda: analysis.snapshots(_runs(lottery, size=100, until=5)),
    "solve": lambda: analysis.solve(load_model(EXAMPLES / "logistic.toml"), until=2),
    "stability": lambda: analysis.stability(chemostat()),
    "succession": lambda: analysis.succession(web(), {"k0_algae_daphnia": (0.1, 1)}, until=0.2),
    "sweep": lambda: analysis.sweep(logistic(), {"b": [1.5, 2]}, **FEW),
}
TABLES = {name: lambda make=make: make().to_frame() for name, make in RESULTS.items()} | {
    "Community.life_histories": lambda: _lived(dormancy()).life_histories(),
    "Community.stages": lambda: _lived(dormancy()).stages(),
    "EnergyBudget.ledger": lambda: RESULTS["energy_budget"]().ledger,
    "read_series": lambda: analysis.read_series(EXAMPLES / "census.csv"),
}


def columns(table):
    return [str(column) for column in TABLES[table]().columns]


_FEW = "--replicates 40 --seed 1 --workers 1"
# Where there are several commands, the earlier ones prepare for the last.
COMMANDS = [
    "list",
    "show voles.toml",
    "show lottery",
    "show logistic.toml --out copy.toml",
    f"simulate logistic.toml {_FEW}",
    f"simulate lottery --size 100 --until 3 {_FEW}",
    f"simulate logistic.toml --out runs {_FEW}",
    f"simulate logistic.toml --out runs {_FEW}; export runs --out runs.csv",
    f"simulate logistic.toml --out runs {_FEW}; compare runs",
    f"simulate logistic.toml --out runs {_FEW}; extinction runs",
    f"compare rosenzweig-macarthur {_FEW}",
    f"compare logistic.toml --sizes 20,80 --until 2 {_FEW}",
    f"extinction logistic.toml {_FEW}",
    "extinction logistic.toml --precision 0.3 --seed 1 --workers 1",
    "extinction logistic.toml --method exact",
    "extinction logistic.toml --method rare --until 5 --seed 1 --workers 1",
    f"extinction logistic.toml --target 0.3 {_FEW}",
    f"extinction logistic.toml --sensitivity {_FEW}",
    f"extinction logistic.toml --versus logistic.toml {_FEW}",
    "stability chemostat",
    "stability chemostat --prey algae --predator rotifers",
    "stability rosenzweig-macarthur --vary K=1:8",
    "stability lottery",
    f"sweep logistic.toml --vary b=1.5,2 --of voles {_FEW}",
    f"sweep logistic.toml --vary size=20,40 --until 2 {_FEW}",
    f"sweep chemostat --vary size=1000,2000 --prey algae --predator rotifers {_FEW}",
    "phase culture.csv --prey algae --predator rotifers",
    "web pond-links.csv",
    "web pond-links.csv --species pond-species.csv",
    "census census.csv --below 20 --until 50",
    "run storage_effect --quick --workers 1",
    "run all --quick --workers 1",
]


def keys_by_place(data):
    """The keys of every object, by where it lies: {"$": ["cycles"], "$.cycles[]": ["period"]}."""
    found, waiting = {}, [("$", data)]
    for place, value in waiting:
        if isinstance(value, list):
            waiting += [(f"{place}[]", item) for item in value]
        elif isinstance(value, dict):
            found[place] = list(dict.fromkeys([*found.get(place, []), *value]))
            waiting += [(f"{place}.{key}", item) for key, item in value.items()]
    return found


def json_keys(commands, folder):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    one_scenario = {"storage_effect": "One scenario stands for all"}
    with chdir(folder), mock.patch("scenarios.cli.studies.catalogue", lambda: one_scenario):
        printed = [cli_json(*command.split()) for command in commands.split(";")]
    return keys_by_place(printed[-1])
