"""The warnings that a cube keeps, so that they reach whoever opens it later."""

from collections.abc import Iterable

import xarray as xr

from sweepcube.notices import Notice


def notices_of(cube: xr.Dataset) -> list[Notice]:
    """Every notice that the cube keeps: the accuracy check's, and then the others."""
    texts, codes = _lines(cube, "warnings"), str(cube.attrs.get("warning_codes", "")).split()
    notices = [Notice("accuracy", text) for text in _lines(cube, "accuracy_warning")]
    for place, text in enumerate(texts):
        about = (name for name, x in cube.variables.items() if text in _lines(x, "warnings"))
        notice = Notice("stored", text, tuple(map(str, about)))  # 0.2.0 stored no codes
        notices.append(notice._replace(code=codes[place]) if len(codes) == len(texts) else notice)
    return notices


def notices_about(cube: xr.Dataset, outputs: Iterable[str]) -> list[Notice]:
    """The accuracy check's notice, and those about the meaning of these outputs."""
    notices = notices_of(cube)
    own = dict.fromkeys(one for name in outputs for one in notices if name in one.outputs)
    return [*(one for one in notices if one.code == "accuracy"), *own]


def _lines(holder: xr.Dataset | xr.Variable, attribute: str) -> list[str]:
    return str(holder.attrs.get(attribute, "")).splitlines()
