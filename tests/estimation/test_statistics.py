"""Each statistic means what it says, by closed forms and by doing the experiment."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from selenodesy.errors import InputError
from selenodesy.estimation import statistics
from selenodesy.estimation.solver import Options, solve
from tests.estimation.networks import SIGMA, network
from tests.estimation.test_descent import small_problem


def mean_of(measured, sigma=1.0, **keywords):
    measured = np.asarray(measured, float)
    design = np.ones((len(measured), 1))
    return solve(*small_problem([0.0], lambda v: (measured - v, design), sigma), **keywords)


@pytest.mark.parametrize(
    ("sigma", "verdict"), [(1, "passed"), (0.5, "too large"), (3, "too small")]
)
def test_the_global_test_has_the_tabled_limits(sigma, verdict):
    test = statistics.global_test(mean_of([1, -1] * 5 + [0], sigma))
    assert (test.dof, test.verdict) == (10, verdict)
    assert (test.lower, test.upper) == pytest.approx((3.247, 20.483), abs=1e-3)


def test_no_redundancy_is_untestable():
    found = mean_of([1.0])
    assert statistics.global_test(found).verdict == "untestable"
    assert np.isnan(found.sigma0)
    assert np.isnan(statistics.standardised_residuals(found)[0]).all()
    assert np.isinf(statistics.reliability(found.uncertainty, 0.001)[0].detectable).all()
    assert np.isnan(statistics.variance_components(found)[0].factor)


def test_a_standardised_residual_is_the_same_accepted_or_rejected():
    measured = [0.2, -0.4, 3.0, 0.1]
    inside = statistics.standardised_residuals(mean_of(measured))[0][2, 0]
    left_out = mean_of(measured, accepted=[np.arange(4) != 2])
    assert inside == pytest.approx((3.0 - np.mean(measured)) / np.sqrt(3 / 4))
    assert statistics.standardised_residuals(left_out)[0][2, 0] == pytest.approx(inside)


def test_baarda_fails_good_observations_at_its_significance():
    block = network(points=1500)
    found = solve(block.parameters, block)
    assert np.std(statistics.standardised_residuals(found)[0]) == pytest.approx(1, abs=0.03)
    assert statistics.baarda(found, 0.05)[0].mean() == pytest.approx(0.05, abs=0.012)


def test_the_smallest_detectable_blunder_and_its_effect():
    block = network(points=60)
    block.measured = block.project(block.truth)[0]
    known = block.parameters
    clean = solve(known, block)
    (measures,) = statistics.reliability(clean.uncertainty, significance=0.001, power=0.8)
    block.measured[17, 1] += measures.detectable[17, 1]
    spoilt = solve(known, block)

    w = [statistics.standardised_residuals(e)[0][17, 1] for e in (clean, spoilt)]
    assert w[1] - w[0] == pytest.approx(norm.isf(0.0005) + norm.ppf(0.8), rel=1e-3)
    shift = spoilt.values - clean.values
    covariance = clean.uncertainty.covariance(np.arange(known.size))
    length = np.sqrt(shift @ np.linalg.solve(covariance, shift))
    assert length == pytest.approx(measures.effect[17, 1], rel=0.01)
    foreseen = clean.uncertainty.influence(0, 17)[1] * measures.detectable[17, 1] / SIGMA
    assert_allclose(shift / clean.uncertainty.sigma, foreseen / clean.uncertainty.sigma, atol=0.01)


def test_sigmas_three_times_too_small_get_a_variance_factor_near_nine():
    block = network(points=600)
    block.sigma[block.source == 0] /= 3
    found = solve(block.parameters, block)
    wrong, right = statistics.variance_components(found)
    assert (wrong.source, wrong.observations) == ("a", (block.source == 0).sum())
    assert abs(wrong.factor - 9) < 3 * wrong.factor_sigma < 1
    assert abs(right.factor - 1) < 3 * right.factor_sigma
    assert statistics.variance_components(found, rounds=1)[1].factor > 1.3  # what leaks in one


def test_statistics_say_when_they_need_the_covariance():
    found = mean_of([1, 2, 3], options=Options(covariance=False))
    with pytest.raises(InputError, match="needs the covariance"):
        statistics.standardised_residuals(found)
