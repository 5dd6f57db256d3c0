"""The default sampler on posteriors with closed forms, and its test on those that defeat it."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from gaussians import COVARIANCE, MEAN, NAMES, PRIORS, SIGMA, SPACE, gaussian
from jax.tree_util import Partial
from scipy import special, stats

from frbzdm import LogUniform, Normal, Uniform
from frbzdm.engines import importance, samplers
from frbzdm.engines import space as batches
from frbzdm.engines.coordinates import peaks
from frbzdm.engines.diagnostics import pareto_k, summarise
from frbzdm.engines.optimise import Maximum, maxima
from frbzdm.engines.priors import FunctionPrior, MultivariateNormal, joint_key
from frbzdm.engines.proposals import Mixture, Proposal
from frbzdm.engines.space import Space, values_at
from frbzdm.engines.tasks import Checkpoint, Runner

pytestmark = pytest.mark.slow

SHARES = np.array([0.05, 0.16, 0.5, 0.84, 0.95])
PLANE = Space({"a": Uniform(-8, 8), "b": Uniform(-8, 40)})


def ridge(width, p):
    """``a`` is a unit normal, and ``b`` lies within ``width`` of a²."""
    return -0.5 * (p["a"] ** 2 + ((p["b"] - p["a"] ** 2) / width) ** 2)


def two_modes(gap, p):
    """A quarter of the posterior lies around a = gap / 2, and the rest around -gap / 2."""
    left, right = (-0.5 * ((p["a"] - centre) / 0.3) ** 2 for centre in (-gap / 2, gap / 2))
    return jnp.logaddexp(left, right - np.log(3)) - 0.5 * p["b"] ** 2


def wall(p):
    """As for E_max: nothing below a = 0, a sharp peak just above it, and then a long tail."""
    a = jnp.where(p["a"] > 0, p["a"], 1)
    return jnp.where(p["a"] > 0, -0.02 / a - 1.5 * jnp.log(a), -jnp.inf) - 0.5 * p["b"] ** 2


#: Each target, a start, and the cdf of ``a``.
HARD = {
    "wall": (Partial(wall), [1, 0], lambda a: special.erfc((0.02 / a) ** 0.5) / special.erfc(0.05)),
    "ridge": (Partial(ridge, 0.1), [0, 0], stats.norm.cdf),
    "two modes": (
        Partial(two_modes, 2.0),
        [-1, 0],
        lambda a: 0.75 * stats.norm.cdf(a, -1, 0.3) + 0.25 * stats.norm.cdf(a, 1, 0.3),
    ),
}


def draw(f, space, start, restarts=0, **options):
    tops = maxima(f, space, np.array(start, float), restarts=restarts)
    return samplers.draw(f, space, tops, **{"seed": 1} | options)


def assert_follows(draws, cdf):
    """Five quantiles are each within four of the errors that the draws themselves claim."""
    error = np.sqrt(SHARES * (1 - SHARES) / summarise(draws)["ess"])
    assert np.abs((cdf(np.quantile(draws, SHARES)) - SHARES) / error).max() < 4


@pytest.mark.parametrize(("edge", "share"), [(-np.inf, 1), (MEAN[0], 0.5)])
def test_a_gaussian_and_its_evidence(edge, share):
    f = gaussian(wall=edge)
    found = draw(f, SPACE, MEAN + SIGMA)
    assert (found.method, found.x.shape) == ("importance", (4, 1000, 3))
    assert_follows(found.x[..., 0], stats.truncnorm((edge - 1) / 0.5, np.inf, 1, 0.5).cdf)
    assert found.stats["ln_like"][2, 7] == pytest.approx(f(SPACE.named(found.x[2, 7])))
    volume = np.sqrt(np.linalg.det(2 * np.pi * COVARIANCE)) / np.prod(SPACE.high - SPACE.low)
    value, error = found.ln_evidence
    assert error < 0.025 and value == pytest.approx(np.log(share * volume), abs=4 * error)


@pytest.mark.parametrize("method", samplers.METHODS)
def test_without_data_every_kind_of_prior_comes_back(method):
    joint = MultivariateNormal([0, 1], [[0.25, 0.2], [0.2, 0.25]])
    priors = {"a": Uniform(-4, 5), "b": Uniform(-3, 5), "c": LogUniform(0.01, 100)}
    space = Space(priors | {"d": Normal(0, 2, low=-1, high=9), "a,b": joint})
    found = draw(gaussian(covariance=1e12 * np.eye(3)), space, np.ones(4), method=method)
    laws = stats.norm(0, 0.5), stats.norm(1, 0.5), stats.loguniform(0.01, 100)
    for i, law in enumerate((*laws, stats.truncnorm(-0.5, 4.5, 0, 2))):
        assert_follows(found.x[..., i], law.cdf)
    assert np.corrcoef(found.x.reshape(-1, 4).T)[0, 1] == pytest.approx(0.8, abs=0.04)
    if method == "importance":
        assert found.ln_evidence[0] == pytest.approx(0, abs=4 * found.ln_evidence[1])


def test_the_evidence_counts_a_joint_prior():
    prior = MultivariateNormal(MEAN + SIGMA, COVARIANCE / 4)
    space = Space(PRIORS | {",".join(NAMES): prior})
    exact = stats.multivariate_normal(MEAN, 1.25 * COVARIANCE).logpdf(MEAN + SIGMA)
    exact += np.linalg.slogdet(2 * np.pi * COVARIANCE)[1] / 2
    value, error = draw(gaussian(), space, MEAN).ln_evidence
    assert value == pytest.approx(exact, abs=4 * error)


def test_a_prior_that_cannot_be_normalised_still_gives_draws():
    narrow = FunctionPrior.of(lambda a: -0.5 * ((a - 1) / 1e-3) ** 2, ("a",))
    found = draw(gaussian(), Space(PRIORS | {joint_key(("a",)): narrow}), MEAN)
    assert found.method == "importance" and np.isnan(found.ln_evidence).all()
    assert_follows(found.x[..., 0], stats.norm(1, 1e-3).cdf)


def test_large_points_are_computed_a_few_at_a_time():
    def ramp(n, p):
        return jnp.cumsum(p["a"] * jnp.arange(n)).max() / (n * (n - 1) / 2), p["a"] ** 2

    a = np.linspace(1, 2, 21)
    for n in (10, 2**17, 2**20):
        f = Partial(partial(ramp, n))
        assert values_at(f, ("a",), a[:, None]) == pytest.approx(np.stack([a, a**2]))
    program = batches._batch.lower(f, ("a",), a[:16, None]).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4 * 8 * n


@pytest.mark.parametrize("name", HARD)
def test_the_tuned_proposal_gets_hard_posteriors_right(name):
    f, start, cdf = HARD[name]
    found = draw(f, PLANE, start, restarts=6)
    assert found.method == "importance"
    assert_follows(found.x[..., 0], cdf)


@pytest.mark.parametrize("name", HARD)
def test_an_untuned_proposal_is_caught(name):
    """Held to the curvature at one peak, the method is poor on all three, and knows it."""
    f, start, _ = HARD[name]
    once = {"effective": 2000, "round_size": 10_000, "most": 1}
    found = importance.sample(f, PLANE, peaks(f, PLANE, [start]), seed=1, **once)
    assert not found.is_sound


def test_a_distant_mode_gets_its_share():
    found = draw(Partial(two_modes, 8.0), PLANE, [-4, 0], restarts=6)
    assert (found.x[..., 0] > 0).mean() == pytest.approx(0.25, abs=0.04)


def bent(p):
    others = sum(p[name] ** 2 for name in "cdefgh")
    return -0.5 * (p["a"] ** 2 + ((p["b"] - p["a"] ** 2 / 2) / 0.06) ** 2 + others)


def test_the_tips_of_a_ridge_that_pareto_k_misses_are_found(monkeypatch):
    f, space = Partial(bent), Space(dict.fromkeys("abcdefgh", Uniform(-8, 12)))

    def tips():
        found = [draw(f, space, np.zeros(8), seed=seed) for seed in range(3)]
        assert all(each.method == "importance" for each in found)
        return np.array([(np.abs(each.x[..., 0]) > 1.96).mean() for each in found])

    assert tips() == pytest.approx(0.05, abs=0.015)
    monkeypatch.setattr(importance, "_gaps", lambda *_: [])
    assert tips().min() < 0.03


def winding(p):
    ridge = (p["b"] - jnp.sin(2.5 * p["a"])) / 0.1
    return -0.5 * (p["a"] ** 2 + ridge**2 + p["c"] ** 2 + p["d"] ** 2)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_points_that_lose_a_turn_of_a_winding_ridge_do_not_pass(seed):
    """The warp follows its inner turns, and then leads both q and the search away from it."""
    f, space = Partial(winding), Space(dict.fromkeys("abcd", Uniform(-15, 15)))
    tops = samplers._peaks(f, space, maxima(f, space, np.full(4, 0.1), restarts=4))
    found = importance.sample(f, space, tops, seed=seed, effective=2000)
    tails = special.softmax(found.ln_weights) @ (np.abs(found.x[:, 0]) > 1.96)
    assert not found.is_sound or tails == pytest.approx(0.05, abs=0.012)


def test_nuts_takes_over_and_keeps_a_chain_in_each_mode(monkeypatch):
    monkeypatch.setattr(importance, "MOST_K", -np.inf)
    monkeypatch.setattr(importance, "_PATIENCE", 1)
    found = draw(Partial(two_modes, 8.0), PLANE, [-4, 0], restarts=6, draws=100, warmup=60)
    assert found.method == "nuts" and "Pareto k" in found.failure
    assert np.isfinite(found.pareto_k) and np.isnan(found.ln_evidence[0])
    assert summarise(found.x[..., 0])["r_hat"] > 1.5


def test_repeated_draws_do_not_inflate_the_effective_size():
    """The claimed size predicts the scatter of the mean over many runs."""
    rng, means, sizes = np.random.default_rng(1), [], []
    for _ in range(200):
        ln_weights, x = rng.normal(size=(2, 2000))
        rows = importance.Weighted(x, x, x, ln_weights, 2000).resample(2000, rng)
        means.append(x[rows].mean())
        sizes.append(summarise(x[rows].reshape(4, -1))["ess"])
    assert np.mean(sizes) < 1000
    assert np.var(means) * np.mean(sizes) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_matches_arviz_and_the_truth(k):
    import arviz

    ln_weights = np.log(stats.genpareto(k).rvs(100_000, np.random.default_rng(1)))
    assert pareto_k(ln_weights) == pytest.approx(
        float(arviz.psislw(ln_weights.copy())[1]), abs=1e-3
    )
    assert pareto_k(ln_weights) == pytest.approx(k, abs=3 * (1 + k) / 949**0.5)  # its error
    assert pareto_k(np.r_[0, np.full(999, -np.inf)]) == np.inf


def test_the_mixture_has_the_density_that_it_draws_from():
    scales, degrees = np.array([COVARIANCE, np.eye(3)]), np.array([3.0, 15])
    mixture = Mixture(np.array([0.3, 0.7]), np.array([MEAN, MEAN + 1]), scales, degrees)
    u = mixture.draw(20_000, np.random.default_rng(1))
    parts = [(w, stats.multivariate_t(m, c, nu)) for w, m, c, nu in zip(*mixture, strict=True)]
    assert mixture.ln_pdf(u) == pytest.approx(np.log(sum(w * t.pdf(u) for w, t in parts)))
    first = lambda a: 0.3 * stats.t.cdf(a, 3, 1, 0.5) + 0.7 * stats.t.cdf(a, 15, 2)  # noqa: E731
    assert stats.kstest(u[:, 0], first).pvalue > 0.01


def test_a_fitted_proposal_follows_a_bent_ridge_and_has_the_density_that_it_draws_from():
    """The target is normalised, so the mean weight is 1 only if ln q is that of the draws."""

    def ln_p(u):
        a, b, c = u.T
        return stats.norm.logpdf([a, b, c], [0 * a, a**2 / 8, 0 * a], [[1], [0.03], [0.5]]).sum(0)

    rng, wide = np.random.default_rng(1), stats.norm(0, [1.5, 0.3, 0.7])
    u = wide.rvs((4000, 3), rng)
    proposal = Proposal.fitted(u, ln_p(u), wide.logpdf(u).sum(1), rng)
    u = proposal.draw(20_000, rng)
    weights = np.exp(ln_p(u) - proposal.ln_pdf(u))
    assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / 20_000**0.5)
    best_t = stats.multivariate_t(weights @ u / weights.sum(), np.cov(u.T, aweights=weights), 5)
    assert (weights**2).mean() < (weights * np.exp(ln_p(u) - best_t.logpdf(u))).mean() / 3

    near = u[0] + 1e-6 * np.eye(4, 3, -1)
    z, ln_jacobian = proposal.warp.to_z(near)
    assert proposal.warp.to_u(z) == pytest.approx(near, abs=1e-10)
    assert np.linalg.slogdet((z[1:] - z[0]) / 1e-6)[1] == pytest.approx(ln_jacobian[0], abs=1e-4)


def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path):
    def interrupt(done, total):
        if done == 11:
            raise KeyboardInterrupt

    def run(runner=None):
        return samplers.draw(gaussian(), SPACE, [Maximum(MEAN, 0, True)], seed=1, runner=runner).x

    with pytest.raises(KeyboardInterrupt):
        run(Runner(checkpoint=Checkpoint(tmp_path / "run", {}), progress=interrupt))
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "run").glob("task-*")}
    assert len(before) == 11
    assert np.array_equal(run(Runner(checkpoint=Checkpoint(tmp_path / "run", {}))), run())
    assert before == {path: path.stat().st_mtime_ns for path in before}
