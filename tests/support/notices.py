"""Expecting notices by their code."""

import warnings
from contextlib import contextmanager

import sweepcube as sc


@contextmanager
def notices(*codes, also=()):
    """Expect a notice of each code, and allow those in `also`. Any other fails the test.

    It yields a dict that then holds the texts of each code, joined by line breaks.
    """
    texts = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sc.SweepcubeWarning)
        yield texts
    for warning in (one.message for one in caught if one.category is sc.SweepcubeWarning):
        texts[warning.code] = f"{texts.get(warning.code, '')}\n{warning}".strip()
    assert set(codes) <= set(texts) <= {*codes, *also}, f"expected {codes}, and got {texts}"
