"""SBML files that the tests make."""

import libsbml


def formula(text):
    return libsbml.parseL3Formula(text)


class Builder:
    """Writes a model through libSBML, starting from SIR in a compartment of size 2."""

    def __init__(self, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.make("Compartment", Id="town", Size=2, SpatialDimensions=3, Constant=True)
        self.species("S", InitialConcentration=490)
        self.species("I", InitialAmount=20)
        self.species("R", InitialConcentration=1, HasOnlySubstanceUnits=True)
        self.parameter("beta", 0.001)
        self.parameter("gamma", 0.5)
        self.reaction("infect", {"S": 1, "I": 1}, {"I": 2}, "town * beta * S * I")
        self.reaction("recover", {"I": 1}, {"R": 1}, "town * gamma * I", gamma=0.1)

    def make(self, kind, parent=None, **values):
        element = getattr(parent or self.model, f"create{kind}")()
        for key, value in values.items():
            getattr(element, f"set{key}")(formula(value) if key == "Math" else value)
        return element

    def species(self, name, **values):
        defaults = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        return self.make("Species", Id=name, Compartment="town", **{**defaults, **values})

    def parameter(self, name, value=None, rule=None, rate=None, start=None):
        self.make(
            "Parameter", Id=name, Constant=False, **({} if value is None else {"Value": value})
        )
        for kind, key, text in [
            ("AssignmentRule", "Variable", rule),
            ("RateRule", "Variable", rate),
            ("InitialAssignment", "Symbol", start),
        ]:
            if text:
                self.make(kind, **{key: name}, Math=text)

    def reaction(self, name, reactants, products, law, **local):
        reaction = self.make("Reaction", Id=name, Reversible=False, Fast=False)
        for kind, side in (("Reactant", reactants), ("Product", products)):
            for species, count in side.items():
                self.make(kind, reaction, Species=species, Stoichiometry=count, Constant=True)
        kinetics = self.make("KineticLaw", reaction, Math=law)
        for key, value in local.items():
            self.make(
                "LocalParameter" if self.model.getLevel() == 3 else "Parameter",
                kinetics,
                Id=key,
                Value=value,
            )
        return reaction

    def event(
        self,
        trigger,
        delay=None,
        held=True,
        early=True,
        persistent=True,
        priority=None,
        **assignments,
    ):
        event = self.make("Event", UseValuesFromTriggerTime=early)
        self.make("Trigger", event, Math=trigger, InitialValue=held, Persistent=persistent)
        if priority:
            self.make("Priority", event, Math=priority)
        if delay:
            self.make("Delay", event, Math=delay)
        for name, text in assignments.items():
            self.make("EventAssignment", event, Variable=name, Math=text)
        return event

    def save(self, name="model.xml"):
        libsbml.writeSBMLToFile(self.document, name)
        return name


def bare(level=3, version=2):
    """A builder with no species and no reaction."""
    b = Builder(level, version)
    for part in ("Reactions", "Species", "Parameters"):
        getattr(b.model, f"getListOf{part}")().clear()
    return b
