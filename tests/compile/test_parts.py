"""Parts of kernels, which are compiled when a kernel first calls them."""

import numpy as np
import pytest

from sweepcube.compile import clock
from sweepcube.compile.code import run_kernel
from sweepcube_kernels import parts
from sweepcube_kernels.options import kernel, part
from sweepcube_kernels.pipeline import APPLIES
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, where


@part
def scaled(x: Lanes, factor: float) -> tuple[Mask, Lanes]:
    return x > 1.0, factor * x


@kernel
def triple_large(rows: LaneArray, wanted: bool) -> None:
    if wanted:
        large, tripled = scaled(rows[0], 3.0)
        rows[0] = where(large, tripled, rows[0])


@pytest.mark.skipif(not APPLIES, reason="with this Numba, a part is compiled with its kernel")
def test_a_part_is_asked_for_when_it_is_reached_and_again_only_after_a_failure(monkeypatch):
    monkeypatch.setenv("SWEEPCUBE_CACHE_DIR", "cache")
    asked, address_of = [], parts.address_of

    def interrupted_once(name, signature):
        asked.append(name)
        if len(asked) == 1:
            raise MemoryError("while compiling")
        return address_of(name, signature)

    monkeypatch.setattr(parts, "address_of", interrupted_once)
    rows = LaneArray(np.array([[0.5, 2.0, 1.0, 4.0]]))
    run_kernel(triple_large, rows, False)
    assert not asked
    with pytest.raises(MemoryError, match="while compiling"):
        run_kernel(triple_large, rows, True)
    for _ in range(2):
        run_kernel(triple_large, rows, True)
    assert len(asked) == 2
    assert rows.data.tolist() == [[0.5, 18.0, 1.0, 36.0]]


def test_the_clock_of_the_runs_leaves_out_compiling(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(clock, "_stopped", clock._Stopped())
    with clock.clock_stopped():
        now[0] += 5
        with clock.clock_stopped():
            now[0] += 7
    now[0] += 2
    assert clock.working_time() == 2
