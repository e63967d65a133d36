"""TOML files as editors save them, and as they are pasted from papers."""

from pathlib import Path

import pytest
import xarray as xr

import sweepcube as sc
from tests.support.encodings import ENCODINGS
from tests.support.notices import notices

MODEL = """# Modèle à deux états
[parameters]
beta_1 = 0.5
mu = 2
[initial]
y = 1
[equations]
y = "beta_1 * y - mu * y^2"
"""


def simulated(content):
    Path("model.toml").write_bytes(content)
    return sc.simulate("model.toml", 3)


@pytest.mark.parametrize(
    "saved",
    [
        *ENCODINGS,
        lambda text: text.replace('"beta_1 * y - mu * y^2"', '"β₁·y\u00a0−\u00a0μ × y²"').encode(),
        lambda text: text.replace("mu", "µ").replace("beta_1", "β1").encode(),
    ],
)
def test_toml(saved):
    xr.testing.assert_equal(simulated(saved(MODEL)), simulated(MODEL.encode()))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.5", "0,5", "line 3.*decimals with a point"),
        ("0.5", ".5", "digits on both sides"),
        ('"', "”", "curly quotes"),
        ('"', "", "in quotes"),
        ("mu = 2", "mu = 2\nmu = 3", "appears twice"),
        ("beta_1 * y", "β₁y", "is not known"),
        ("mu * y^2", "0,5 * y", "decimals with a point"),
    ],
)
def test_toml_mistakes(old, new, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        simulated(MODEL.replace(old, new).encode())


def test_a_file_over_the_limit_is_refused_unread():
    with pytest.raises(sc.SweepcubeError, match="limit of 8 MiB"):
        simulated(b"#" * (9 * 2**20))


def test_a_guessed_encoding_gets_a_notice_if_it_matters():
    with notices("encoding"):
        found = simulated(MODEL.replace("mu =", '"é" =').replace("mu", "é").encode("cp1252"))
    xr.testing.assert_equal(found, simulated(MODEL.encode()))
