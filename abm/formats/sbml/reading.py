"""SBML to a declaration."""

from abm.declaration.model import Model, as_read_from_sbml
from abm.errors import InputError, blaming
from abm.formats.sbml import support
from abm.formats.sbml.document import parse
from abm.formats.sbml.events import intervention, read_events
from abm.formats.sbml.quantities import Quantities
from abm.formats.sbml.reactions import processes
from abm.formats.sbml.symbols import Symbols
from abm.formats.sbml.trials import Trials


def read(text: str, default_name: str) -> Model:
    document, extras = parse(text)
    support.check(document)
    source = document.getModel()
    if not source.getNumSpecies():
        raise InputError("the SBML model has no species, so there is nothing to count")
    symbols = Symbols(source, extras)
    quantities = Quantities(symbols)
    if not quantities.populations():
        raise InputError(
            "every species of the SBML model is fixed or set by a rule, so there is nothing to count"
        )
    events = read_events(symbols, quantities)
    trials, all_processes = Trials(symbols, events), []
    for key in symbols.reactions:
        with blaming(f"reaction {key}"):
            all_processes += processes(key, symbols, trials)
    heading = {
        "name": source.getId() or default_name,
        "description": source.getName(),
        "report": quantities.report,
    }
    in_order = [name for name in symbols.names.values() if name in symbols.parameters]
    model = Model(
        **heading | extras.get("model", {}),
        populations=quantities.populations(),
        parameters={name: symbols.parameters[name] for name in in_order},
        definitions=quantities.definitions,
        processes=all_processes,
        interventions=[
            *quantities.opening(),
            *(intervention(event, symbols, quantities) for event in events),
        ],
        size=symbols.size,
    )
    if symbols.habitat:
        return model  # our own export, whose laws stop by themselves
    compartments = frozenset(symbols.names[c.getId()] for c in source.getListOfCompartments())
    return as_read_from_sbml(model, compartments)
