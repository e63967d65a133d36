"""How much each axis of a grid matters. Over its points, Sobol's indices are plain means."""

import warnings

import xarray as xr


def total_effects(values: xr.DataArray, axes: list[str]) -> dict[str, float]:
    """For each axis, the variance along it, averaged over the rest, as a share of the whole.

    Scenarios and labels are summed over. The axis that matters most comes first.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # failed runs are NaN
        values = values / (abs(values).max() or 1.0)
        whole = float(values.var(axes).sum())
        parts = {
            axis: float(values.var(axis).mean([a for a in axes if a != axis]).sum())
            for axis in axes
        }
    shares = {axis: part / whole if whole > 1e-26 else 0.0 for axis, part in parts.items()}
    return dict(sorted(shares.items(), key=lambda pair: (-pair[1], values.sizes[pair[0]] < 2)))
