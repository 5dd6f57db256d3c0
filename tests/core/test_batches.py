import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import frbzdm as fz
from frbzdm.dispersion import given_z
from frbzdm.intensity import observed, rows
from frbzdm.numerics.interpolation import deposit, interpolate
from frbzdm.numerics.special import by_row


@pytest.mark.parametrize("n", [5, 103])
def test_batches_give_each_row_its_value_and_gradient(n):
    x, y = np.random.default_rng(1).random((2, n, 3))

    def each(scale):
        return by_row(lambda a, b: (scale * a) ** 2 @ b, x, y, batch=4)

    expected = (x**2 * y).sum(1)
    assert np.array(each(2.0)) == pytest.approx(4 * expected)
    assert jax.grad(lambda scale: each(scale).sum())(3.0) == pytest.approx(6 * expected.sum())


@pytest.mark.parametrize("function", [interpolate, lambda mass, at: deposit(mass, at, 6)])
def test_the_derivatives_of_interpolation_are_its_differences(function):
    table = np.random.default_rng(1).random((2, 6))
    positions = np.array([-1, 0.3, 1.5, 2.9, 4.6, 7]) + np.array([[0], [0.2]])
    check_grads(jax.jit(function), (table, positions), order=1)


@pytest.mark.slow
def test_a_sky_is_the_same_whole_in_batches_or_not_kept(monkeypatch):
    (survey,) = fz.load_surveys("askap_ics")
    z = np.linspace(0.1, 0.6, 19)
    bursts = fz.Bursts(dm=200 + 900 * z, dm_ism=40, s=2, z=z, z_error=0.05)
    model = fz.preset("paper").replace(galaxy="scattered")

    def ln_like():
        jax.clear_caches()
        return float(fz.Likelihood(model, survey.replace(bursts=bursts))(host_mu=2.0))

    from_table = ln_like()
    monkeypatch.setattr(given_z, "_TABLES_WORTH", np.inf)
    whole = ln_like()
    assert np.isfinite(whole)
    assert from_table == pytest.approx(whole, abs=0.005)
    monkeypatch.setattr(rows, "_AT_A_TIME", 70_000)  # two bursts
    assert ln_like() == pytest.approx(whole, abs=1e-9)
    monkeypatch.setattr(observed, "_MOST_INTEGRATED", 0)
    assert ln_like() == pytest.approx(whole, abs=1e-9)
