"""`sample`: the rows of a study, for another simulator to run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import psutil

from sweepcube.cube.reader import blocks
from sweepcube.design.base import Design
from sweepcube.design.factors import always_whole
from sweepcube.errors import InputError
from sweepcube.files.tables import TextTable, size_text
from sweepcube.notices import Notice
from sweepcube.study.checks import design_notices
from sweepcube.study.plan import Plan
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of

_BYTES_AS_OBJECT = 64  # the size of one value while it is also a Python number in a list


def sample(study: StudyLike) -> pd.DataFrame:
    """The rows of a study's design, for another simulator. `collect` takes its results.

    Args:
        study: a `Study`, the path of a study file, its keys, or a cube whose study it is. It needs
            no model, but a random design needs a seed.

    Returns:
        A row for each run that `run` would solve: `run`, from 0, and each varied parameter. One
        that can only be a whole number is a column of integers.

    Examples:
        >>> import sweepcube as sc
        >>> vary = {"doses": {"dist": "integer", "low": 1, "high": 2}, "p": {"values": [0.5, 0.9]}}
        >>> sc.sample({"vary": vary})
           run  doses    p
        0    0      1  0.5
        1    1      1  0.9
        2    2      2  0.5
        3    3      2  0.9
    """
    design = _design_to_sample(study)
    needed = 2 * 8 * design.size * (len(design.factors) + 1)  # the blocks, and then the whole
    if needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"the rows need {size_text(needed)} of memory, and {size_text(free)} is free. The "
            "command `sweepcube sample` writes them to a file a part at a time."
        )
    columns = map(np.concatenate, zip(*_blocks_of(design), strict=True))
    return pd.DataFrame(dict(zip(_header(design), columns, strict=True)), copy=False)


def sample_table(study: StudyLike) -> TextTable:
    """The same rows, made as they are read."""
    design = _design_to_sample(study)
    rows = (
        row
        for columns in _blocks_of(design)
        for row in zip(*(column.tolist() for column in columns), strict=True)
    )
    return TextTable(_header(design), rows)


def repeatable_plan(study: StudyLike) -> Plan:
    """The study's plan, if it gives the same rows every time."""
    study = as_study(study)
    plan = plan_of(study)
    if plan.file.scenarios:
        raise InputError(
            "`sample` and `collect` take no [scenarios]. Remove the table, run the same rows under "
            "each scenario, and collect a column for each, such as deaths_baseline.",
            source=source_of(study),
        )
    if plan.design.random and plan.design.section.seed is None:
        raise InputError(
            "`sample` and `collect` must draw the same rows, so the study needs a seed. Add one, "
            "such as seed = 1, before the rows are sampled.",
            place="[design]",
            source=source_of(study),
        )
    return plan


def _design_to_sample(study: StudyLike) -> Design:
    plan = repeatable_plan(study)
    for notice in design_notices(plan.design, plan.problem.system, plan.values):
        notice.emit()
    if plan.design.section.tolerance is not None:
        Notice(
            "unused-tolerance",
            f"[design] tolerance is not used: these are the rows of n = {plan.design.section.n}. "
            "A larger n keeps them, and adds more.",
        ).emit()
    return plan.design


def _header(design: Design) -> list[str]:
    return ["run", *(factor.name for factor in design.factors)]


def _blocks_of(design: Design) -> Iterator[list[np.ndarray]]:
    """The columns, for a block of runs at a time."""
    types = [np.int64 if always_whole(factor) else np.float64 for factor in design.factors]
    for part in blocks(design.size, _BYTES_AS_OBJECT * (len(types) + 1)):
        rows = design.rows(part.start, part.stop)
        yield [np.arange(part.start, part.stop), *map(np.asarray, rows, types)]
