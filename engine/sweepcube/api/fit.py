"""`fit`: parameters from observations."""

from functools import partial
from typing import Any

import xarray as xr

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.calibration.fit import calibrate
from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.errors import reading
from sweepcube.execution.batches import Spread
from sweepcube.execution.placement import placement_for
from sweepcube.execution.progress import progress_line
from sweepcube.study.study import StudyLike, as_study, plan_of, source_of


def fit(
    study: StudyLike, data: Any, *, workers: int | None = None, progress: bool = False
) -> xr.Dataset:
    """Fit the varied parameters to observations.

    Each column of the data is compared with the output, state or definition of its name. The
    study's [fit] table says how: by least squares; with `likelihood`, by maximum likelihood; and
    with `draws`, by sampling the posterior, for which [vary] is the prior.

    Args:
        study: a `Study`, the path of a study file, or its keys.
        data: the path of a CSV or .xlsx file, a DataFrame, a Dataset, or a dict of columns.
        workers: the threads that sample a posterior. The default is every core. It changes no draw.
        progress: show how far the sampler is.

    Returns:
        `estimate` and `standard_error` on `parameter`; `correlation`; `observed`, `fitted` and
        `residual` on (series, time); a smooth `curve`; and the attributes `rmse`, `warnings` and
        `columns`, which says what each column that was used stood for. With `draws`, also
        `posterior` on (chain, draw, parameter), the 95% interval from `low` to `high`, `r_hat`,
        `ess`, and the predictive bands.

    Examples:
        >>> import sweepcube as sc
        >>> data = {"t": [10, 20, 30, 40], "I": [7.3, 50.5, 215.0, 297.0]}
        >>> result = sc.fit({"model": "sir", "vary": {"beta": [0.1, 1.0]}}, data)
        >>> result["estimate"].values.round(2)
        array([0.3])
    """
    study, placement = as_study(study), placement_for(workers)
    setup = FitSetup(plan_of(study), data, source_of(study))
    for notice in setup.observed.notices:
        notice.emit()
    with (
        reading(source_of(study)),
        ONE_BLAS_THREAD,
        placement.executor() as executor,
        progress_line(progress and bool(setup.section.draws)) as show,
    ):
        result, notices = calibrate(setup, partial(Spread, executor), show)
    for notice in notices:
        notice.emit()
    texts = (notice.text for notice in [*setup.observed.notices, *notices])
    return result.assign_attrs(warnings="\n".join(texts))
