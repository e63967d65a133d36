"""Other tools on the same equations, each used as its documentation advises for speed.

Each function sets up, which may compile, and returns a function from parameter rows on
(parameter, run) to results on (run, value). A Caputo result is the final state, then the peak
of I and its time.
"""

import math

import numba
import numpy as np
from scipy import integrate

from tests.support.references import SEITRV_START, seitrv

DAYS = np.arange(366.0)
START = np.array(SEITRV_START)


def _with_peak(times, states):
    return [*states[-1], states[:, 2].max(), times[states[:, 2].argmax()]]


def pycaputo(steps, mesh="uniform", implicit=False):
    """`mesh` is uniform, graded (as t^2) or adaptive (Jannelli's, aimed at about so many steps)."""
    from pycaputo import controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepAccepted
    from pycaputo.fode.caputo import PECE, Trapezoidal
    from pycaputo.stepping import evolve

    def one(p):
        if mesh == "uniform":
            control, first = (
                controller.make_fixed_controller(200 / steps, nsteps=steps),
                200 / steps,
            )
        elif mesh == "graded":
            control = controller.make_graded_controller(0.0, 200.0, steps, r=2)
            first = control.timesteps[0]
        else:  # its bounds are on the change in the states over one step
            bounds = {"chimin": 2e5 / steps, "chimax": 4e5 / steps}
            control = controller.make_jannelli_controller(0.0, 200.0, abstol=1.0, **bounds)
            first = 200 / steps**2
        keys = {
            "ds": (CaputoDerivative(p[5]),) * 6,
            "control": control,
            "source": lambda t, y: np.array(seitrv(y, p)),
            "y0": (START,),
        }
        if implicit:  # the Jacobian by complex steps, in one call
            nudges = 1e-30j * np.eye(6)
            method = Trapezoidal(
                **keys, source_jac=lambda t, y: 1e30 * np.imag(seitrv(y[:, None] + nudges, p))
            )
        else:
            method = PECE(**keys, corrector_iterations=1)
        done = [event for event in evolve(method, dtinit=first) if isinstance(event, StepAccepted)]
        return _with_peak([event.t for event in done], np.array([event.y for event in done]))

    return lambda rows: np.array([one(p) for p in rows.T])


_compiled_rates = numba.njit(seitrv, fastmath=True)


@numba.njit(fastmath=True)
def _direct_sum(p, steps):
    """Diethelm, Ford and Freed's sums, laid out so that LLVM vectorises them along the lags."""
    a, h, lags = p[5], 200 / steps, np.arange(steps, -1.0, -1.0)
    predictor = ((lags + 1) ** a - lags**a) * h**a / math.gamma(a + 1)
    new = h**a / math.gamma(a + 2)
    corrector = ((lags + 2) ** (a + 1) - 2 * (lags + 1) ** (a + 1) + lags ** (a + 1)) * new
    slopes, states = np.empty((6, steps + 1)), np.empty((steps + 1, 6))
    guess, known = np.empty(6), np.empty(6)
    states[0] = START
    for n in range(steps):
        rates = _compiled_rates(states[n], p)
        b, c = predictor[steps - n :], corrector[steps - n :]
        initial = (n ** (a + 1) - (n - a) * (n + 1) ** a) * new - c[0]
        for i in range(6):
            f = slopes[i]
            f[n] = rates[i]
            first = second = 0.0
            for j in range(n + 1):
                first += b[j] * f[j]
                second += c[j] * f[j]
            guess[i], known[i] = START[i] + first, START[i] + second + initial * f[0]
        rates = _compiled_rates(guess, p)
        for i in range(6):
            states[n + 1, i] = known[i] + new * rates[i]
    return states


def direct_sum(steps):
    times = np.linspace(0, 200, steps + 1)
    return lambda rows: np.array([_with_peak(times, _direct_sum(p.copy(), steps)) for p in rows.T])


def solve_ivp(rtol, daily=False, method="RK45", **options):
    def one(p):
        found = integrate.solve_ivp(
            lambda t, y: seitrv(y.tolist(), p),
            (0, 365),
            START,
            method,
            DAYS if daily else None,
            rtol=rtol,
            atol=1e-3 * rtol,
            **options,
        )
        return found.y.ravel() if daily else found.y[:, -1]

    return lambda rows: np.array([one(p) for p in rows.T.tolist()])


def diffrax(rtol, daily=False, solver="Tsit5"):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def one(p):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jax.numpy.stack(seitrv(y, p))),
            getattr(diffrax, solver)(),
            t0=0.0,
            t1=365.0,
            dt0=None,
            y0=jax.numpy.array(START),
            args=p,
            saveat=diffrax.SaveAt(ts=DAYS) if daily else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=1e-3 * rtol),
            throw=False,
        )
        return solution.ys.T.ravel()

    batched = jax.jit(jax.vmap(one))
    size = 256  # keeps a batch in the cache
    return lambda rows: np.vstack(
        [batched(rows.T[i : i + size]) for i in range(0, rows.shape[1], size)]
    )


def heyoka(tolerance, daily=False, registers=1):
    import heyoka

    states, size = heyoka.make_vars(*"SEITRV"), registers * heyoka.recommended_simd_size()
    system = list(zip(states, seitrv(states, [heyoka.par[i] for i in range(5)]), strict=True))
    start = np.repeat(START[:, None], size, axis=1)
    integrator = heyoka.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)
    grid = np.repeat(DAYS[:, None], size, axis=1)

    def solve(rows):
        out = np.empty((rows.shape[1], 6, len(DAYS)) if daily else (rows.shape[1], 6))
        state, parameters = integrator.state, integrator.pars
        for first in range(0, rows.shape[1], size):
            integrator.set_time(0.0)
            state[:], parameters[:] = start, rows[:, first : first + size]
            if daily:
                out[first : first + size] = integrator.propagate_grid(grid)[-1].T
            else:
                integrator.propagate_until(365.0)
                out[first : first + size] = state.T
        return out.reshape(len(out), -1)

    return solve
