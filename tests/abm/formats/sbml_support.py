import libsbml

from abm import load_model
from analysis import solve


def formula(text):
    return libsbml.parseL3Formula(text)


class Document:
    """A small SBML model, built by libSBML itself: X decays in a compartment of size 2."""

    def __init__(self, level=3, law="k * X * cell", version=None):
        self.document = libsbml.SBMLDocument(level, version or {2: 4, 3: 1}[level])
        self.model = self.document.createModel()
        if level == 2:
            self.unit("substance", "item")
        self.add("Compartment", Id="cell", Size=2, Constant=True)
        self.species("X", InitialAmount=100)
        self.add("Parameter", Id="k", Value=0.5, Constant=False)
        self.reaction = self.add("Reaction", Id="decay", Reversible=False, Fast=False)
        self.reactant = self.set(
            self.reaction.createReactant(), Species="X", Stoichiometry=1, Constant=True
        )
        self.law = self.set(self.reaction.createKineticLaw(), Math=formula(law))

    def set(self, item, **attributes):
        for key, value in attributes.items():
            getattr(item, f"set{key}")(value)
        return item

    def add(self, kind, **attributes):
        return self.set(getattr(self.model, f"create{kind}")(), **attributes)

    def species(self, name, **attributes):
        usual = {
            "Compartment": "cell",
            "HasOnlySubstanceUnits": False,
            "BoundaryCondition": False,
            "Constant": False,
        }
        return self.add("Species", Id=name, **usual | attributes)

    def unit(self, name, kind, scale=0, multiplier=1):
        part = self.add("UnitDefinition", Id=name).createUnit()
        self.set(
            part,
            Kind=libsbml.UnitKind_forName(kind),
            Scale=scale,
            Multiplier=multiplier,
            Exponent=1,
        )

    def refer(self, side, species, stoichiometry=1):
        reference = getattr(self.reaction, f"create{side}")()
        return self.set(reference, Species=species, Stoichiometry=stoichiometry, Constant=True)

    def computed(self, name, text):
        self.add("Parameter", Id=name, Constant=False)
        self.add("InitialAssignment", Symbol=name, Math=formula(text))

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def event(self, trigger, variable, value, initial=False):
        event = self.add("Event", UseValuesFromTriggerTime=True)
        self.set(
            event.createTrigger(), Math=formula(trigger), InitialValue=initial, Persistent=True
        )
        self.set(event.createEventAssignment(), Variable=variable, Math=formula(value))
        return event

    def load(self, tmp_path, encoding="utf-8"):
        (tmp_path / "model.xml").write_bytes(self.text.encode(encoding))
        return load_model(tmp_path / "model.xml")


def final(model, name="X"):
    return solve(model, until=2).final[name]
