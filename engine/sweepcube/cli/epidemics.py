"""The command `analyze`."""

from typing import Annotated, Any, TextIO

from typer import Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, dataset_table, facts_table, write_aligned
from sweepcube.errors import InputError
from sweepcube.files.tables import TextTable, shown

_VERDICTS = {True: "stable", False: "unstable", None: "no verdict"}
_MOST_ENTRIES = 10  # of arrays, among the elasticities that are printed


def analyze(
    model: options.Model,
    more: options.MoreSettings = None,
    settings: options.Set = None,
    time: Annotated[float, Option(help="Rates are frozen at this time.")] = 0.0,
    bifurcation: Annotated[
        str | None, Option(metavar="PARAMETER", help="Find where R0 = 1, and the branches.")
    ] = None,
    span: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="For the branches.")
    ] = None,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """R0, its elasticities, the equilibria and their stability."""
    destination = Destination(form, out, overwrite, model)
    if destination.form == "nc" and bifurcation is None:
        raise InputError("only the branches of --bifurcation have a netCDF form. Use .json.")
    parameters = options.read_settings(settings, more)
    result = sc.analyze(model, parameters=parameters, time=time, bifurcation=bifurcation, span=span)
    flat = {**result, "equilibria": dict(enumerate(result["equilibria"]))}
    branches, table = None, facts_table(flat) if bifurcation is None else TextTable([], [])
    if bifurcation is not None:
        branches = result["bifurcation"]["branches"]
        table = dataset_table(branches)
        result["bifurcation"]["branches"] = {
            name: v.values for name, v in branches.variables.items()
        }
    destination.write(
        table, dataset=branches, document=result, text=lambda s: _write_analysis(result, s)
    )


def _write_analysis(result: dict[str, Any], stream: TextIO) -> None:
    def section(columns: list[str], rows: list[Any]) -> None:
        stream.write("\n")
        write_aligned(TextTable(columns, rows), stream)

    print(f"R0 = {result['R0']:.10g}", file=stream)
    if result["R0_formula"]:
        print(f"   = {shown(result['R0_formula']['text'])}", file=stream)
    for key, heading in (("by_state", "from state"), ("by_term", "through term")):
        if len(result["R0_parts"][key]) > 1:
            section([heading, "part of R0"], list(result["R0_parts"][key].items()))
    matter = [(name, value) for name, value in result["elasticity"].items() if value]
    matter.sort(key=lambda item: -abs(item[1]))
    hidden = set([name for name, _ in matter if "[" in name][_MOST_ENTRIES:])
    section(["parameter", "elasticity"], [item for item in matter if item[0] not in hidden])
    if hidden:
        print(f"and {len(hidden):,} more entries of arrays, which --format csv has", file=stream)

    found = result["equilibria"]
    rows = [[state, *(shown(one["state"][state]) for one in found)] for state in found[0]["state"]]
    rows.append(["leading eigenvalue", *(_leading(one["eigenvalues"]) for one in found)])
    rows.append(["stability", *(_VERDICTS[one["stable"]] for one in found)])
    section(["equilibrium", *(one["kind"] for one in found)], rows)

    reasons = dict.fromkeys(one["reason"] for one in found)
    notes = [f"No verdict: {reason}." for reason in reasons if reason]
    if facts := result.get("bifurcation"):
        place, kind = f"{facts['parameter']} = {facts['value']:.7g}", facts["direction"]
        terms = "" if facts["a"] is None else f" (a = {facts['a']:.4g}, b = {facts['b']:.4g})"
        notes.append(f"R0 = 1 at {place}: a {kind or 'degenerate'} bifurcation{terms}.")
        notes.append("-o FILE.csv or -o FILE.nc writes the branches.")
    if notes or result["notes"]:
        print("", *map(shown, [*result["notes"], *notes]), sep="\n", file=stream)


def _leading(eigenvalues: list[complex]) -> str:
    value = next((value for value in eigenvalues if value), 0j)
    return f"{value.real:.4g} +- {abs(value.imag):.4g}i" if value.imag else f"{value.real:.4g}"
