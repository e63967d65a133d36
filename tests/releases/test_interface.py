"""All that a release offered is still there. Never rewrite fixtures/interface_*.json."""

import json

import pytest

from tests.support.interface import describe
from tests.support.studies import ROOT

RELEASES = sorted((ROOT / "tests" / "fixtures").glob("interface_*.json"))


def breaks(released, present):
    """What has gone or changed, and what is new yet cannot be left out."""
    found = []
    for part, names in released.items():
        for name, members in names.items():
            now = present[part].get(name)
            if now is None:
                found.append(f"{part}: {name} has gone")
                continue
            for member in {**members, **now}:
                old, new = members.get(member), now.get(member)
                relaxed = old and new and new.startswith(old.replace("required", "default"))
                optional = old is None and not new.endswith("required")
                if old != new and not optional and not (relaxed and old.endswith("required")):
                    found.append(f"{part}: {name} {member} was {old}, and is {new}")
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_interface_is_kept(release):
    assert breaks(json.loads(release.read_text(encoding="utf-8")), describe()) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda facts: facts["python"].pop("sobol"),
        lambda facts: facts["python"]["run"].pop("workers"),
        lambda facts: facts["python"]["run"].update(path="keyword_only, default None"),
        lambda facts: facts["python"]["run"].update(new="keyword_only, required"),
        lambda facts: facts["commands"]["run"].pop("-o"),
        lambda facts: facts["keys"]["SolverSection"].update(rtol="key, default 0.001"),
        lambda facts: facts["words"]["method codes"].update(abm="5"),
    ],
)
def test_a_break_is_noticed(change):
    changed = describe()
    change(changed)
    assert len(breaks(describe(), changed)) == 1
