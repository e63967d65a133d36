"""Notices, and the way in which the tests expect them."""

import re

import pytest

import sweepcube as sc
from sweepcube.notices import Notice
from tests.support.notices import notices
from tests.support.studies import ROOT


def test_a_notice_is_a_warning_with_a_code_that_points_at_the_caller():
    with pytest.warns(sc.SweepcubeWarning, match="^Some text.$") as caught:
        Notice("toy", "Some text.").emit()
    assert (caught[0].message.code, caught[0].filename) == ("toy", __file__)


@pytest.mark.allow_notices("allowed")
def test_an_unexpected_notice_fails_a_test():
    Notice("allowed", "Some text.").emit()
    with pytest.raises(sc.SweepcubeWarning):
        Notice("other", "Some text.").emit()
    with pytest.raises(AssertionError), notices("toy"):
        Notice("other", "Some text.").emit()
    with pytest.raises(AssertionError), notices("toy"):
        pass


def test_the_manual_lists_exactly_the_codes_that_the_source_has():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "engine").rglob("*.py"))
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"), re.M)
    codes = set(re.findall(r'Notice\(\s*"(.*?)"', source))
    assert codes == set(re.findall("`(.*?)`", "".join(rows)))
