import jax.numpy as jnp
import numpy as np
import pytest
from gaussians import COVARIANCE, MEAN, PRIORS, SIGMA, SPACE, gaussian
from jax.tree_util import Partial

from frbzdm import LogUniform, Normal, Uniform
from frbzdm.engines import optimise
from frbzdm.engines.optimise import at_bounds, covariance, maxima, maximise
from frbzdm.engines.space import Space, objective

START = np.array([-3.0, -0.5, 22.0])


def conditional(a):
    """The mean of the Gaussian given its first parameter."""
    return MEAN + COVARIANCE[0] / COVARIANCE[0, 0] * (a - MEAN[0])


@pytest.mark.parametrize("shrink", [1, 1e-2, 1e-4])
def test_gaussian(shrink):
    f = gaussian(covariance=COVARIANCE * shrink**2)
    best = maximise(f, SPACE, START)
    assert best.converged
    assert (best.x - MEAN) / (SIGMA * shrink) == pytest.approx(0, abs=5e-3)
    assert covariance(f, SPACE, best.x) / shrink**2 == pytest.approx(COVARIANCE, abs=1e-7)


def test_only_a_normal_prior_shifts_the_fit():
    space = Space(PRIORS | {"a": Normal(2, 0.5, low=-4, high=5), "c": LogUniform(20, 55)})
    best = maximise(gaussian(), space, START)
    assert best.x == pytest.approx(conditional(1.5), abs=1e-3)
    assert best.value == pytest.approx(-1, abs=1e-6)
    assert covariance(gaussian(), space, best.x)[0, 0] == pytest.approx(0.5**2 / 2)


def test_held_parameter():
    best = maximise(gaussian(), SPACE, START, hold=["a"])
    assert best.x == pytest.approx(conditional(START[0]), abs=1e-3)


def test_a_bound_is_reported_and_has_no_error():
    space = Space(PRIORS | {"a": Uniform(2, 5)})
    best = maximise(gaussian(), space, START)
    assert best.converged and at_bounds(space, best.x) == {"a": "low"}
    matrix = covariance(gaussian(), space, best.x)
    assert np.isnan(matrix[0]).all()
    assert matrix[1, 1] == pytest.approx(SIGMA[1] ** 2 * (1 - 0.8**2))


@pytest.mark.parametrize("wall", [0.9, 2.0, 4.5])
def test_impossible_start_and_a_maximum_on_the_brink(wall):
    best = maximise(gaussian(wall=wall), SPACE, START)
    assert best.converged
    assert best.value == pytest.approx(-0.5 * (max(wall - 1, 0) / 0.5) ** 2, abs=0.01)


def test_nowhere_possible():
    best = maximise(gaussian(wall=6.0), SPACE, START, restarts=3)
    assert best.value == -np.inf and not best.converged


def test_second_maximum_and_flat_direction():
    def two_peaks(p):
        return jnp.logaddexp(-8 * (p["x"] - 1) ** 2, 0.5 - 2 * (p["x"] - 7) ** 2) + 0 * p["y"]

    f, space = Partial(two_peaks), Space({"x": Uniform(0, 10), "y": Uniform(0, 1)})
    start = np.array([1.1, 0.5])
    assert maximise(f, space, start).x[0] == pytest.approx(1, abs=1e-3)
    assert maximise(f, space, start, restarts=4).x[0] == pytest.approx(7, abs=1e-3)
    best = maximise(f, space, start, scan=["x"])
    assert best.x[0] == pytest.approx(7, abs=1e-3)
    assert np.diag(covariance(f, space, best.x)) == pytest.approx([0.25, np.nan], nan_ok=True)


def test_a_restart_ends_once_it_is_on_a_known_peak(monkeypatch):
    calls = []
    monkeypatch.setattr(optimise, "objective", lambda *x: calls.append(x) or objective(*x))
    (best,) = maxima(gaussian(), SPACE, START, restarts=6)
    early = len(calls)
    monkeypatch.setattr(optimise, "_NEAR", 0)
    (again,) = maxima(gaussian(), SPACE, START, restarts=6)
    assert best.x == pytest.approx(again.x, abs=0.01) and early < 0.8 * (len(calls) - early)


@pytest.mark.parametrize("apart", [2.4, 3, 5])
@pytest.mark.parametrize("higher", [0.01, 0.1])
def test_a_slightly_higher_peak_beside_a_known_one_is_found(apart, higher):
    def two_peaks(apart, higher, p):
        return jnp.logaddexp(-(p["x"] ** 2) / 2, higher - (p["x"] - apart) ** 2 / 2)

    f, space = Partial(two_peaks, float(apart), higher), Space({"x": Uniform(-4, 9)})
    found = maxima(f, space, np.zeros(1), restarts=4)
    assert len(found) == 2 and found[0].x[0] > apart / 2
