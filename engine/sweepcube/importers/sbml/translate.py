"""An SBML model as the keys of a model file. Sections are those of Level 3 Version 2 Core.

A species keeps the meaning that its id has in SBML's mathematics: a concentration, unless it
has only substance units. In a compartment whose size changes, the state is X_amount.
"""

import graphlib
import math
from pathlib import Path
from typing import Any

from sweepcube.errors import InputError
from sweepcube.expr.calculus import along
from sweepcube.expr.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    names_in,
    number,
    substitute,
    symbol,
)
from sweepcube.expr.printer import write_formulas
from sweepcube.files.spelling import KEYWORDS
from sweepcube.files.text import FilePath
from sweepcube.importers.sbml.document import open_document
from sweepcube.importers.sbml.events import Context, event_tables, read_events
from sweepcube.notices import Notice

_RESERVED = (*KEYWORDS, "t", "order", "run", "time", "status", "method")
_Side = dict[str, Expr]  # species, each with its stoichiometry


def read_sbml(path: FilePath) -> dict[str, Any]:
    """The keys of the model in an SBML file."""
    document = open_document(path)
    model = document.getModel()
    try:
        keys = _Translation(model).keys()
    except RecursionError:
        raise InputError(
            "a formula is nested too deeply, or a function or a rateOf needs itself. Simplify it."
        ) from None
    return {"name": model.getName() or model.getId() or Path(path).stem, **keys}


class _Translation:
    def __init__(self, model: Any) -> None:
        from sweepcube.importers.sbml.mathml import MathReader  # needs libsbml, which is optional

        self._model, self._math = model, MathReader(model)
        self._ids = {element.getId() for element in model.getListOfAllElements()}
        self._given: dict[str, Expr] = {}  # the value at t = 0 of all that has no assignment rule
        self._defined: dict[str, Expr] = {}
        self._rates: dict[str, Expr] = {}
        self._amounts: dict[str, tuple[str, Expr]] = {}  # species -> its state, and its volume
        self._concentrations: dict[str, Expr] = {}  # species with a rate rule -> its volume
        self._rates_of: dict[str, Expr] = {}
        self._sides: dict[str, tuple[_Side, _Side]] = {}  # each reaction's reactants and products
        # For each species that reactions change: its state, conversion factor and volume.
        self._units: dict[str, tuple[str, Expr, Expr]] = {}
        self._assigned = {
            a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
        }
        for rule in (rule for rule in model.getListOfRules() if rule.isSetMath()):
            table = self._rates if rule.isRate() else self._defined
            table[rule.getVariable()] = self._math.read(rule.getMath())
        self._read_values()
        self._read_species(self._read_reactions())
        for table in (self._given, self._defined, self._rates):
            table.update(zip(table, self._resolved(list(table.values())), strict=True))
        self._events = read_events(model, lambda tree: self._resolved([self._math.read(tree)])[0])
        if not self._rates:  # only a model with states advances in time
            self._rates = {name: ZERO for event in self._events for name in event.values}

    def _fresh(self, name: str) -> str:
        """Claim a name that the model does not use, by adding underscores to this one."""
        while name in self._ids:
            name += "_"
        self._ids.add(name)
        return name

    def _read_values(self) -> None:
        model = self._model
        for parameter in model.getListOfParameters():
            if parameter.isSetValue():
                self._given[parameter.getId()] = number(parameter.getValue())
        for compartment in model.getListOfCompartments():
            if compartment.isSetSize():
                self._given[compartment.getId()] = number(compartment.getSize())
        for species in model.getListOfSpecies():
            size, name = symbol(species.getCompartment()), species.getId()
            if species.isSetInitialAmount():
                self._given[name] = number(species.getInitialAmount()) / self._volume(species)
            elif species.isSetInitialConcentration():
                factor = size if self._volume(species) is ONE else ONE
                self._given[name] = number(species.getInitialConcentration()) * factor
        for assignment in (a for a in model.getListOfInitialAssignments() if a.isSetMath()):
            self._given[assignment.getSymbol()] = self._math.read(assignment.getMath())
        for compartment in model.getListOfCompartments():
            if (name := compartment.getId()) not in {**self._given, **self._defined}:
                self._given[name] = ONE
                if compartment.getSpatialDimensionsAsDouble() != 0:
                    text = f"The compartment {name} has no size, so it is taken as 1."
                    Notice("compartment-size", text).emit()

    def _volume(self, species: Any) -> Expr:
        """What a species' amount is divided by to give the value of its id (4.6.5)."""
        name, compartment = species.getId(), self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"the compartment of {name} is not defined. Correct the file.")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return ONE
        return symbol(compartment.getId())

    def _read_reactions(self) -> dict[str, Expr]:
        """Define each reaction's rate, and return the change of each species' amount (4.11.7)."""
        flows: dict[str, Expr] = {}
        for reaction in self._model.getListOfReactions():
            law, name, local = reaction.getKineticLaw(), reaction.getId(), {}
            for parameter in map(law.getParameter, range(law.getNumParameters())):
                own = self._fresh(f"{name}_{parameter.getId()}")
                local[parameter.getId()] = symbol(own)
                if parameter.isSetValue():
                    self._given[own] = number(parameter.getValue())
            self._defined[name] = self._math.read(law.getMath(), local)
            reactants, products = self._sides[name] = {}, {}
            for join, side, references in (
                (Expr.__sub__, reactants, reaction.getListOfReactants()),
                (Expr.__add__, products, reaction.getListOfProducts()),
            ):
                for reference in references:
                    species, amount = reference.getSpecies(), self._stoichiometry(reference, name)
                    flows[species] = join(flows.get(species, ZERO), amount * symbol(name))
                    side[species] = side.get(species, ZERO) + amount
        return flows

    def _stoichiometry(self, reference: Any, reaction: str) -> Expr:
        if reference.isSetStoichiometryMath():
            return self._math.read(reference.getStoichiometryMath().getMath())
        value, name = reference.getStoichiometry() / reference.getDenominator(), reference.getId()
        if not math.isnan(value) and name and self._model.getLevel() > 2:
            self._given.setdefault(name, number(value))
        if name in self._given or name in self._defined:
            return symbol(name)
        if math.isnan(value):
            species = reference.getSpecies()
            raise InputError(f"{species} has no stoichiometry in {reaction}. Add one.")
        return number(value)

    def _read_species(self, flows: dict[str, Expr]) -> None:
        model, changing = self._model, {*self._rates, *self._defined, *self._assigned}
        for species in model.getListOfSpecies():
            name, volume = species.getId(), self._volume(species)
            flow = ZERO if species.getBoundaryCondition() else flows.get(name, ZERO)
            if name in self._defined or name in self._rates:
                if flow is not ZERO:
                    raise InputError(
                        f"both a rule and a reaction change {name}. Make it a boundary species."
                    )
                if name in self._rates and volume.value in self._assigned:
                    self._concentrations[name] = volume
                continue
            factor = species.getConversionFactor() or model.getConversionFactor()
            factor = symbol(factor) if factor else ONE
            flow *= factor
            if volume.value in changing and name in self._given:
                amount = self._fresh(f"{name}_amount")
                self._amounts[name] = amount, volume
                self._given[amount], self._rates[amount] = self._given.pop(name) * volume, flow
                self._defined[name] = symbol(amount) / volume
                self._units[name] = amount, factor, ONE
            elif not species.getConstant():
                self._rates[name] = flow / volume
                self._units[name] = name, factor, volume
            if species.getBoundaryCondition():
                self._units.pop(name, None)
        for name in sorted(self._assigned - {*self._rates, *self._defined}):
            if name not in self._given or self._given[name].op != "number":
                self._rates[name] = ZERO  # only a plain parameter can be set as a parameter

    def _resolved(self, roots: list[Expr]) -> list[Expr]:
        """The roots with each rateOf written out (3.4.6)."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            return self._rate_of(args[0]) if node.op == "rate of" else node.with_args(args)

        return fold(roots, rule)

    def _rate_of(self, value: Expr) -> Expr:
        rates = {TIME: ONE}
        for name in names_in([value]):
            if name not in self._rates_of:
                (formula,) = self._resolved([self._defined.get(name, self._rates.get(name, ZERO))])
                self._rates_of[name] = self._rate_of(formula) if name in self._defined else formula
            rates[symbol(name)] = self._rates_of[name]
        return along([value], rates)[0]

    def keys(self) -> dict[str, Any]:
        """The tables of the model file, with every expression as text."""
        given = {name: value for name, value in self._given.items() if name not in self._defined}
        known = {**given, **self._defined}
        used = [*self._rates, *names_in([*known.values(), *self._rates.values()])]
        if unset := [name for name in used if name not in known]:
            raise InputError(f"'{unset[0]}' has no value. Give it one, or an initial assignment.")
        plain = (n for n, x in given.items() if x.op == "number" and math.isfinite(x.value))
        parameters = {name: given[name].value for name in plain if name not in self._rates}
        renamed = {name: self._fresh(name) for name in _RESERVED if name in known}
        for old, new in renamed.items():
            text = f"The SBML id '{old}' has a meaning of its own here, so it is called '{new}'."
            Notice("renamed-id", text).emit()

        # Initial assignments stay expressions of parameters, so each run has its own (3.4.8).
        init = {state: symbol(f"{renamed.get(state, state)}_init") for state in self._rates}
        taken = {state for state in init if init[state].value in self._ids}
        stops = {TIME: ZERO, **{symbol(name): symbol(name) for name in parameters}}
        stops |= {symbol(state): init[state] for state in init if state not in taken}
        start = _written_out(known, stops)
        constants = {n: start[n] for n in given if n not in parameters and n not in self._rates}
        starts = {init[state]: start[state] for state in init if state not in taken}
        for name, value in list(constants.items()):
            if self._assigned & _sources(value, starts):  # it must keep its first value
                self._rates[name] = ZERO
                taken.add(name)
                del constants[name]
        initial: dict[str, Any] = {state: start[state] for state in self._rates}
        initial |= {s: x.value for s, x in initial.items() if x.op == "number" and s not in taken}
        rules = _written_out({**self._defined, **constants}, {})
        context = Context(
            meanings={symbol(name): meaning for name, meaning in rules.items()},
            changing={*self._rates, *self._assigned},
            amounts=self._amounts,
            concentrations=self._concentrations,
            fresh=self._fresh,
        )
        tables = {
            "parameters": parameters,
            "initial": initial,
            "define": {**constants, **self._defined},
            "equations": self._rates,
            "events": event_tables(self._events, context),
        }
        keys = _as_text(tables, renamed, self._ids)
        return {**keys, "flows_in_equations": self._flows(renamed)}

    def _flows(self, renamed: dict[str, str]) -> dict[str, str]:
        """Each reaction that changes a state, as a flow whose rate is the reaction's definition."""
        new_names = {symbol(old): symbol(new) for old, new in renamed.items()}

        def term(species: str, stoichiometry: Expr) -> str:
            state, factor, volume = self._units[species]
            (amount,) = substitute(self._resolved([stoichiometry * factor / volume]), new_names)
            state, text = renamed.get(state, state), write_formulas([amount], self._ids)[0][0]
            is_plain = amount.op == "number" and text.isdigit()
            return state if amount is ONE else f"{text if is_plain else f'({text})'} {state}"

        flows = {}
        for reaction, sides in self._sides.items():
            left, right = (
                " + ".join(term(*entry) for entry in side.items() if entry[0] in self._units)
                for side in sides
            )
            if left or right:
                name = renamed.get(reaction, reaction)
                flows[name] = f"{left} -> {right}: {name}".strip()
        return flows


def _written_out(formulas: dict[str, Expr], stops: dict[Expr, Expr]) -> dict[str, Expr]:
    """Formulas with each other's names replaced, down to the leaves in `stops`."""
    meanings, results = dict(stops), {}
    unknown = {name for name in formulas if symbol(name) not in stops}
    graph = {name: [n for n in names_in([f]) if n in unknown] for name, f in formulas.items()}
    try:
        for name in graphlib.TopologicalSorter(graph).static_order():
            results[name] = substitute([formulas[name]], meanings)[0]
            meanings.setdefault(symbol(name), results[name])
    except graphlib.CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise InputError(f"the rules or initial assignments are cyclic: {cycle}.") from None
    return results


def _sources(value: Expr, starts: dict[Expr, Expr]) -> set[str]:
    """The names that a value uses, also through the initial values X_init in `starts`."""
    names: set[str] = set()
    unread = [value]
    while unread:
        found = set(names_in(unread)) - names
        names |= found
        unread = [starts[symbol(name)] for name in found if symbol(name) in starts]
    return names


def _as_text(tables: dict[str, Any], renamed: dict[str, str], taken: set[str]) -> dict[str, Any]:
    """The tables with every expression as text, and every reserved id under its new name."""
    roots: list[Expr] = []

    def rebuilt(item: Any, text_of: Any) -> Any:
        if isinstance(item, dict):
            return {renamed.get(key, key): rebuilt(value, text_of) for key, value in item.items()}
        if isinstance(item, list):
            return [rebuilt(value, text_of) for value in item]
        return text_of(item) if isinstance(item, Expr) else item

    rebuilt(tables, roots.append)
    new_names = {symbol(old): symbol(new) for old, new in renamed.items()}
    texts, parts = write_formulas(substitute(roots, new_names), taken)
    keys: dict[str, Any] = rebuilt(tables, dict(zip(roots, texts, strict=True)).__getitem__)
    keys["define"] |= parts
    return keys
