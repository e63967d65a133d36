"""Changes to how a study is written that must not change its answers.

Each takes a form and a random generator, and changes the form. A later one joins `REWRITES`.
"""

import ast
import copy
import re
from collections import Counter
from itertools import pairwise

import numpy as np

from tests.support.forms import COUNT, NAME, PLAIN, RATE, TIME, Flow, Quantity


def _parsed(text):
    return ast.parse(text, mode="eval").body


def _transform(text, rule):
    """Rewrite an expression from its leaves up. The rule gives a node's new text, or None."""

    class Visitor(ast.NodeTransformer):
        def visit(self, node):
            new = rule(self.generic_visit(node))
            return node if new is None else _parsed(new)

    return ast.unparse(Visitor().visit(_parsed(text)))


def _substitute(text, texts):
    return NAME.sub(lambda found: texts.get(found[0], found[0]), text)


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def _shuffled(random, items):
    items = list(items)
    return [items[i] for i in random.permutation(len(items))]


def _rows(form):
    return len(form.parameters["beta"].value)


def other_outputs(form, random):
    """Ask for more outputs, or for fewer."""
    if random.random() < 0.5:
        form.outputs = dict(_shuffled(random, form.outputs.items())[: random.integers(1, 4)])
        return
    # Nothing is compared with these, as the plain form lacks them.
    extras = [
        "trough(sum(S))",
        "peak_time(sum(I))",
        "incidence(sum(gamma * I), day / 4)",
        "first_time(sum(R) > sum(S))",
        "integral(sum(S) < 0.6 * sum(size))",
        "peak(sum(force))",
    ]
    for i, text in enumerate(_shuffled(random, extras)[:3]):
        form.outputs[f"extra{i}"] = Quantity(text, PLAIN)


def query_for_output(form, random):
    """Store trajectories, and ask the cube for what can be read at the saved times."""
    queries = {
        "midway": ("at(ill, day)", {"ill": Quantity("sum(I)", COUNT)}),
        "spared": ("final(well) / sum(size)", {"well": Quantity("sum(S)", COUNT)}),
        "ratio": ("beta / gamma", {"ill": Quantity("sum(I)", COUNT)}),
    }
    for name, (text, stored) in queries.items():
        if name in form.outputs:
            form.queries[name] = Quantity(text, form.outputs.pop(name).unit)
            form.outputs |= stored


def add_zero(form, random):
    """Add imported infection, a flow or a term that is 0."""
    form.parameters["iota"] = Quantity(np.zeros(_rows(form)), RATE)
    source, target = _shuffled(random, form.initial)[:2]
    name = _pick(random, list(form.flows))
    flow, kind = form.flows[name], random.integers(5)
    if kind == 0:
        form.define["force"] += " + iota"
    elif kind == 1:
        form.flows["imported"] = Flow("", "I", "iota * size")
    elif kind == 2:
        form.flows["idle"] = Flow(source, target, f"iota * {source}")
    else:
        term = f"0 * {source}" if kind == 3 else f"gamma * ({source} - {source})"
        form.flows[name] = flow._replace(rate=f"{flow.rate} + {term}")


def change_units(form, random):
    """Count people in another unit, and time in hours, weeks or years."""
    form.person = _pick(random, [1e-9, 1e-6, 1e-3, 1e3])
    form.day = _pick(random, [24, 1, 1 / 7, 1 / 365])
    order = form.parameters["order"].value if "order" in form.parameters else 1
    for name, (values, unit) in form.parameters.items():
        factor = form.person**unit.people * form.day ** (unit.time - unit.rate * order)
        form.parameters[name] = Quantity((values.T * factor).T, unit)
    form.end *= form.day


def other_parameters(form, random):
    """Write the vaccine's leak for 1 - ve, and a period for the rate of recovery."""
    form.parameters["leak"] = Quantity(1 - form.parameters["ve"].value, PLAIN)
    form.parameters["period"] = Quantity(1 / form.parameters.pop("gamma").value, TIME)
    form.define["gamma"] = "1 / period"
    form.edit(lambda text: text.replace("(1 - ve)", "leak"))


def scenario_for_setting(form, random):
    """Let a scenario give a parameter its value: by scaling it, or by turning it on."""
    used = NAME.findall(repr([form.flows, form.define]))
    name = _pick(random, ["beta", *(x for x in ("nu", "omega", "alpha", "cut") if x in used)])
    values, unit = form.parameters[name]
    if name == "beta":
        form.parameters[name], setting = Quantity(values / 0.8, unit), "0.8 * beta"
    else:
        form.parameters |= {name: Quantity(0 * values, unit), "wanted": Quantity(values, unit)}
        setting = "wanted"
    form.scenarios = dict(_shuffled(random, [("other", {}), ("meant", {name: setting})]))


def restate_conditions(form, random):
    """Write each comparison in a way of its own."""
    spellings = [
        "({b}) < ({a})",
        "({a}) >= ({b})",
        "100 * ({a}) > 100 * ({b})",
        "({a}) - ({b}) > 0",
        "({a}) / ({b}) > 1",
        "not ({a}) <= ({b})",
    ]

    def rule(node):
        if not isinstance(node, ast.Compare):
            return None
        sides = [ast.unparse(side) for side in (node.left, *node.comparators)]
        sides = sides[::-1] if isinstance(node.ops[0], ast.Lt) else sides
        # The lower side is positive, unless it is the time.
        return " and ".join(
            f"({_pick(random, spellings[: 4 if b == 't' else None]).format(a=a, b=b)})"
            for a, b in pairwise(sides)
        )

    form.edit(lambda text: _transform(text, rule))


def equations_for_flows(form, random):
    """Write all flows, or sometimes only half of them, as terms of equations."""
    share, entering = _pick(random, [1, 1, 1, 0.5]), {}
    for name, (source, target, rate) in list(form.flows.items()):
        if name.startswith(("infection", "breakthrough")):
            entering.setdefault(target, []).append(name)
        if random.random() < share:
            del form.flows[name]
            form.define[name] = rate
            older = re.fullmatch(r"shift\((\w+), group\)", target)
            gain = (older[1], f"+ shift({name}, group)") if older else (target, f"+ {name}")
            for state, term in (gain, (source, f"- {name}")):
                if state:
                    form.equations[state] = f"{form.equations.get(state, '')} {term}".lstrip(" +")
    form.new_infections = {state: " + ".join(names) for state, names in entering.items()}


def scalars_for_arrays(form, random):
    """Write out every entry of every array."""
    groups = range(form.groups)
    formulas = form.define | {name: flow.rate for name, flow in form.flows.items()}
    arrays = {*form.initial, *form.flows}
    arrays |= {name for name, (values, _) in form.parameters.items() if values.ndim > 1}

    def entry(text, i):
        def written(node):
            match node:
                case ast.Name(name) if name in arrays or is_array(formulas.get(name, "0")):
                    return f"{name}_{i}"
                case ast.Call(ast.Name("sum"), [x]):
                    return " + ".join(f"({entry(ast.unparse(x), j)})" for j in groups)
                case ast.Call(ast.Name("shift"), [x, _]):
                    return entry(ast.unparse(x), i - 1) if i else "0"
                case ast.BinOp(ast.Name(matrix), ast.MatMult(), x):
                    x = ast.unparse(x)
                    return " + ".join(f"{matrix}_{i}_{j} * ({entry(x, j)})" for j in groups)

        class Visitor(ast.NodeTransformer):
            def visit(self, node):
                return _parsed(new) if (new := written(node)) else self.generic_visit(node)

        return ast.unparse(Visitor().visit(_parsed(text)))

    known = {}

    def is_array(text):
        if text not in known:
            known[text] = entry(text, 0) != entry(text, 1)
        return known[text]

    def entries(table):
        found = {}
        for name, text in table.items():
            if name in arrays or is_array(text):
                found |= {f"{name}_{i}": entry(text, i) for i in groups}
            else:
                found[name] = entry(text, 0)
        return found

    def end_of_flow(state, i):
        if older := re.fullmatch(r"shift\((\w+), group\)", state):
            return f"{older[1]}_{i + 1}" if i + 1 in groups else ""
        return state and f"{state}_{i}"

    form.initial, form.define = entries(form.initial), entries(form.define)
    form.equations, form.new_infections = entries(form.equations), entries(form.new_infections)
    form.flows = {
        f"{name}_{i}": Flow(end_of_flow(source, i), end_of_flow(target, i), entry(rate, i))
        for name, (source, target, rate) in form.flows.items()
        for i in groups
    }
    form.events = [
        {key: entries(x) if key == "set" else entry(x, 0) for key, x in event.items()}
        for event in form.events
    ]
    for table in (form.outputs, form.queries):
        table |= {name: Quantity(entry(text, 0), unit) for name, (text, unit) in table.items()}
    form.parameters = {
        "_".join([name, *map(str, index)]): Quantity(values[:, *index], unit)
        for name, (values, unit) in form.parameters.items()
        for index in np.ndindex(values.shape[1:])
    }
    form.infected, form.groups = [f"{x}_{i}" for x in form.infected for i in groups], 0


def inline(form, random):
    """Put all definitions, or about half of them, where they are used."""
    share = _pick(random, [1, 1, 0.5])
    for name in [name for name in form.define if random.random() < share]:
        texts = {name: f"({form.define.pop(name)})"}
        form.edit(lambda text, texts=texts: _substitute(text, texts))
        for key, (text, unit) in form.queries.items():
            form.queries[key] = Quantity(_substitute(text, texts), unit)


def _terms(node):
    """An expression multiplied out: each term is a sign, and factors such as "* x" and "/ y"."""
    match node:
        case ast.UnaryOp(ast.USub(), x):
            return [(-sign, factors) for sign, factors in _terms(x)]
        case ast.BinOp(a, ast.Add(), b):
            return _terms(a) + _terms(b)
        case ast.BinOp(a, ast.Sub(), b):
            return _terms(a) + _terms(ast.UnaryOp(ast.USub(), b))
        case ast.BinOp(a, ast.Mult(), b):
            return [(s * r, f + g) for s, f in _terms(a) for r, g in _terms(b)]
        case ast.BinOp(a, ast.Div(), b):
            return [(sign, [*factors, f"/ ({ast.unparse(b)})"]) for sign, factors in _terms(a)]
    return [(1, [f"* ({ast.unparse(node)})"])]


def _sum_of(terms):
    products = ((sign, " ".join(["1", *factors]).removeprefix("1 * ")) for sign, factors in terms)
    return " ".join(f"{'-' if sign < 0 else '+'} {x}" for sign, x in products).lstrip("+ ")


def expand(form, random):
    """Multiply out the model's expressions."""
    form.edit(lambda text: ast.unparse(_parsed(_sum_of(_terms(_parsed(text))))), questions=False)


def factor(form, random):
    """Take common factors out of the model's sums, as in Horner's scheme."""

    def gathered(terms):
        counts = Counter(x for _, factors in terms for x in dict.fromkeys(factors))
        common = max(_shuffled(random, counts), key=counts.get, default=None)
        if counts[common] < 2:
            return terms
        inside = [(sign, list(factors)) for sign, factors in terms if common in factors]
        for _, factors in inside:
            factors.remove(common)
        others = gathered([term for term in terms if common not in term[1]])
        return [(1, [f"* ({_sum_of(gathered(inside))})", common]), *others]

    form.edit(
        lambda text: ast.unparse(_parsed(_sum_of(gathered(_terms(_parsed(text)))))), questions=False
    )


def reorder(form, random):
    """Shuffle every table, and swap the sides of sums and products."""

    class Swap(ast.NodeTransformer):
        def visit_BinOp(self, node):
            self.generic_visit(node)
            if isinstance(node.op, ast.Add | ast.Mult | ast.Sub) and random.random() < 0.5:
                if isinstance(node.op, ast.Sub):
                    return ast.BinOp(ast.UnaryOp(ast.USub(), node.right), ast.Add(), node.left)
                return ast.BinOp(node.right, node.op, node.left)
            return node

    form.edit(lambda text: ast.unparse(Swap().visit(_parsed(text))))
    for table in ("parameters", "initial", "define", "flows", "equations", "outputs"):
        setattr(form, table, dict(_shuffled(random, getattr(form, table).items())))
    form.infected, form.events = _shuffled(random, form.infected), _shuffled(random, form.events)


def rename(form, random):
    """Deal the names out again, with a few new ones, so that S may well be the recovered."""
    old = [x for x in (*form.parameters, *form.initial, *form.define, *form.flows) if x != "order"]
    names = dict(zip(old, _shuffled(random, [*old, "lambda", "pi", "β", "été"]), strict=False))

    def renamed(text):
        return _substitute(text, names)

    def keyed(table):
        return {renamed(key): x for key, x in table.items()}

    form.edit(renamed)
    for table in ("parameters", "initial", "define", "flows", "equations", "new_infections"):
        setattr(form, table, keyed(getattr(form, table)))
    for name, (source, target, rate) in form.flows.items():
        form.flows[name] = Flow(renamed(source), renamed(target), rate)
    form.events = [event | {"set": keyed(event["set"])} for event in form.events]
    form.infected = list(map(renamed, form.infected))
    form.queries = {name: Quantity(renamed(x), unit) for name, (x, unit) in form.queries.items()}
    for name, settings in form.scenarios.items():
        form.scenarios[name] = {renamed(key): renamed(x) for key, x in settings.items()}


# In the order in which they apply, with the chance that a form has each. Those that know the
# generator's names come before `scalars_for_arrays`.
REWRITES = {
    other_outputs: 0.4,
    query_for_output: 0.3,
    add_zero: 0.4,
    change_units: 0.4,
    other_parameters: 0.3,
    scenario_for_setting: 0.25,
    restate_conditions: 0.4,
    equations_for_flows: 0.6,
    scalars_for_arrays: 0.5,
    inline: 0.5,
    expand: 0.35,
    factor: 0.35,
    reorder: 0.5,
    rename: 0.4,
}


def rewritten(plain, random, count):
    """That many other forms. Each rewrite is in at least one of them."""
    forms = [copy.deepcopy(plain) for _ in range(count)]
    for rewrite, chance in REWRITES.items():
        chosen = random.random(count) < chance
        chosen[random.integers(count)] |= not chosen.any()
        for form in (form for form, wanted in zip(forms, chosen, strict=True) if wanted):
            rewrite(form, random)
            form.rewrites.append(rewrite.__name__)
    return forms
