import csv
import io

import numpy as np
import pytest

import sweepcube as sc
from tests.support.figures import AWKWARD, Parsed, drawn, labels
from tests.support.notices import notices
from tests.support.studies import function, ishigami, save, sir

pytestmark = pytest.mark.allow_notices("sampling-error")
GRID = {"beta": {"low": 0.05, "high": 0.5, "num": 9}, "gamma": {"low": 0.05, "high": 0.3, "num": 7}}


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (sir(64), ["Sobol indices of the whole trajectory", "Convergence", "Saltelli (2002)"]),
        (sir(64, "lhs"), ["Partial rank correlations", "Given-data", "Convergence", "McKay"]),
        (sir(16, "morris"), ["Morris effects", "Morris (1991)"]),
        (sir(vary=GRID, design={}, outputs={"R0": "R0", "I": "I"}), ["van den Driessche"]),
        (sir(vary={}, design={}), ["1 run of"]),
        (sir(16, outputs={"same": "final(S + I + R)"}), ["has no indices"]),
    ],
)
def test_the_report_suits_the_design_and_stands_alone(cli, study, expected):
    cli("run", save(study))
    assert cli("report", "study.nc").stdout.strip().endswith("study.html")
    page = Parsed("study.html")
    for text in [*expected, "No run failed", "estimated solver error", "Jorba and Zou"]:
        assert text in page.text
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert any(link.startswith("data:image") for link in links)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "--overwrite" in cli("report", "study.nc").stderr


def test_the_report_shows_failures(cli):
    cli("run", save(sir(64, outputs={"x": "sqrt(0.48 - beta) * peak(I)"})))
    text = Parsed(sc.report("study.nc")).text
    assert "invalid_output" in text and "beta in [0.48" in text and "No indices" in text
    assert (
        "blocks with missing values were left out"
        in Parsed(sc.report("study.nc", "dropped.html", drop_failed=True)).text
    )


@pytest.mark.parametrize(
    "text", [AWKWARD[0], *(pytest.param(x, marks=pytest.mark.slow) for x in AWKWARD[1:])]
)
def test_text_stays_text(cli, text):
    vary = {"beta": {"low": 0.2, "high": 0.5, "group": text}, "gamma": [0.05, 0.15]}
    printed = (
        cli("run", save(sir(32, title=text, vary=vary))).stdout + cli("info", "study.nc").stdout
    )
    shown = text.replace("\x1b", r"\x1b")
    assert printed.count(shown) >= 3 and "\x1b" not in printed

    for arguments in (["sobol"], ["info"]):
        rows = csv.reader(io.StringIO(cli(*arguments, "study.nc", "--format", "csv").stdout))
        cells = [cell for row in rows for cell in row if shown in cell]
        assert cells and not any(cell.startswith("=") for cell in cells)

    assert shown in labels(drawn(sc.sobol("study.nc", "peak_I")).get_yticklabels())
    assert shown in labels(drawn(sc.sobol("study.nc", "I")).get_legend().get_texts())
    page = Parsed(sc.report("study.nc"))
    assert shown in page.text
    assert "script" not in [tag for tag, _ in page.tags]


def test_the_report_opens_with_true_findings_and_captions_every_figure():
    cube = sc.run(ishigami(4096, estimator="chaos"))
    page = Parsed(sc.report(cube))
    findings = page.text.split("Findings")[2].split("Model")[0]
    # Ishigami's totals are 0.558, 0.442 and 0.244, and its first orders add up to 0.756.
    assert "depends most on x1 (total index 0.56), then on x2 (0.44). About 24% of" in findings
    assert f"median is {float(cube[next(iter(cube))].median()):.3g} " in findings
    tags = [tag for tag, _ in page.tags]
    assert tags.count("img") == tags.count("figcaption") > 2 and "math" in tags
    assert "Sobol' (1967)" in page.text and "expansion explains at least" in page.text


def test_the_findings_compare_scenarios_and_repeat_every_warning():
    scenarios = {"now": {}, "less": {"a": "a - 2"}, "more": {"a": "a + 3"}, "idle": {"b": 0}}
    study = function(
        {"y": "a", "root": "sqrt(a - 3.1)"},
        {"a": [5, 6], "b": [0, 1]},
        {"kind": "lhs", "n": 200, "seed": 1},
    )
    with notices("missing-values"):
        cube = sc.run({**study, "scenarios": scenarios})
    findings = Parsed(sc.report(cube, drop_failed=True)).text.split("Findings")[2].split("Model")[0]
    for phrase in (
        "With ‘less’ it is lower by a median of 2 ",
        "With ‘more’ it is higher by a median of 3 ",
    ):
        assert phrase in findings
    assert "With ‘idle’ it is the same" in findings and "In ‘now’, it rises with ‘a’" in findings
    assert "root has no value in 20 of 800 runs" in findings


def test_the_findings_name_dependent_inputs_once_though_three_checks_find_them():
    generator = np.random.default_rng(0)
    a, c, noise = generator.normal(size=(3, 300))
    columns = {"a": a, "b": a + 0.2 * noise, "c": c, "d": c + 1.2 * generator.normal(size=300)}
    vary = {name: {"values": values} for name, values in columns.items()}
    cube = sc.run(function({"y": "a + c"}, vary, {"kind": "table"}))
    findings, rest = Parsed(sc.report(cube)).text.split("Findings")[2].split("Model", 1)
    assert rest.count("The inputs are dependent") == 2  # PRCC allows c and d, and PAWN does not
    assert findings.count("The inputs are dependent") == 1 and "of a, b, c, d." in findings
