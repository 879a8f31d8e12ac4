"""The sparse solution and covariances equal a plain dense computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from selenodesy.estimation.batch import Block, Constraints
from selenodesy.estimation.parameters import Group, ParameterSet, Role
from selenodesy.estimation.solver import Options, analyse, solve
from tests.estimation.problems import (
    FACTORISATIONS,
    XYZ,
    batch,
    dense_solution,
    linear_model,
    names,
    random_problem,
)

pytestmark = pytest.mark.parametrize("factorisation", FACTORISATIONS)


def check(parameters, batches, factorisation, constraints=()):
    expected = dense_solution(parameters, batches, constraints)
    options = Options(factorisation=factorisation)
    found = solve(parameters, linear_model(parameters, batches), options, constraints=constraints)
    assert found.converged
    assert found.factorisation == factorisation
    sigma = np.sqrt(expected.considered.diagonal())
    unit = np.where(sigma > 1e-14, sigma, 1.0)
    assert_allclose(found.values / unit, expected.values / unit, atol=1e-7)
    assert found.chi2 == pytest.approx(expected.chi2, rel=1e-9)
    assert found.dof == expected.dof

    uncertainty = found.uncertainty
    assert_allclose(uncertainty.sigma / unit, sigma / unit, atol=1e-7)
    assert_allclose(
        uncertainty.sigma_formal**2 / unit**2, expected.formal.diagonal() / unit**2, atol=1e-8
    )
    units = np.outer(unit, unit)
    for considered, matrix in ((False, expected.formal), (True, expected.considered)):
        full = uncertainty.covariance(np.arange(parameters.size), considered)
        assert_allclose(full / units, matrix / units, atol=1e-8)
        for key in parameters.groups:
            columns = parameters.columns(key)
            pairs = columns[:, :, None], columns[:, None, :]
            blocks = uncertainty.blocks(key, considered)
            assert_allclose(blocks / units[pairs], (matrix / units)[pairs], atol=1e-8)
    redundancy = np.concatenate([r.ravel() for r in uncertainty.redundancy])
    assert_allclose(redundancy, expected.redundancy, atol=1e-8)
    assert redundancy.sum() + uncertainty.prior_redundancy == pytest.approx(found.dof)
    return found, expected


@pytest.mark.parametrize("seed", range(4))
def test_mixed_roles_priors_and_blocks(factorisation, seed):
    check(*random_problem(seed), factorisation)


def test_many_supernodes(factorisation):
    found, _ = check(*random_problem(5, points=160, poses=80), factorisation)
    assert found.uncertainty.inverse.point.layout.plan is not None


def test_few_points_on_many_plates_eliminates_the_plates(factorisation):
    rng = np.random.default_rng(0)
    parameters = ParameterSet(
        [
            Group.of("point", names(8), XYZ, role=Role.SOLVE),
            Group.of("plate", names(50), XYZ, sigma=1.0, role=Role.SOLVE),
        ]
    )
    blocks = [
        Block.owned(parameters.start(key, rows), rng.normal(size=(400, 2, 3)))
        for key, rows in zip(("plate", "point"), np.divmod(np.arange(400), 8), strict=True)
    ]
    found, _ = check(parameters, [batch(rng.normal(size=(400, 2)), 1.0, blocks)], factorisation)
    assert found.uncertainty.inverse.point.layout.panels.leading == 50


def test_a_batch_for_each_arc_keeps_the_arcs_out_of_the_border(factorisation):
    rng = np.random.default_rng(0)
    parameters = ParameterSet(
        [
            Group.of("arc", names(40), XYZ, role=Role.SOLVE),
            Group.of("mascon", names(9), {"mass": ""}, role=Role.SOLVE),
        ]
    )
    batches = [
        batch(
            rng.normal(size=(10, 1)),
            1.0,
            [
                Block.shared(
                    np.append(own, parameters.columns("mascon")), rng.normal(size=(10, 1, 12))
                )
            ],
        )
        for own in parameters.columns("arc")
    ]
    found, _ = check(parameters, batches, factorisation)
    assert found.uncertainty.inverse.point.layout.interior == 120


@pytest.mark.parametrize("role", [Role.SOLVE, Role.FIX, Role.CONSIDER])
def test_a_tiny_dense_problem(factorisation, role):
    rng = np.random.default_rng(0)
    parameters = ParameterSet([Group.of("line", None, XYZ, sigma=5.0, role=role)])
    block = Block.shared(np.arange(3), rng.normal(size=(9, 1, 3)))
    check(parameters, [batch(rng.normal(size=(9, 1)), 0.5, [block])], factorisation)


@pytest.mark.parametrize("width", [8, 150])
def test_constraints_on_parameters_of_every_role(factorisation, width):
    parameters, batches = random_problem(7)
    rng = np.random.default_rng(width)
    others = np.setdiff1d(np.arange(parameters.size), parameters.columns("field"))
    columns = rng.choice(others, width, replace=False)
    first = Constraints("first", columns, rng.normal(size=(3, width)), rng.normal(size=3))
    repeated = Constraints("again", columns, 2 * first.matrix[:1], 2 * first.target[:1])
    found, _ = check(parameters, batches, factorisation, [first, repeated])
    assert_allclose(first.matrix @ found.values[columns], first.target, atol=1e-10)


@pytest.mark.parametrize("count", [10, 70])
def test_inner_constraints_give_the_pseudo_inverse(factorisation, count):
    rng = np.random.default_rng(1)
    xyz = rng.normal(size=(count, 3))
    parameters = ParameterSet([Group.of("point", names(count), XYZ, xyz, role=Role.SOLVE)])
    i = np.repeat(np.arange(count), 4)
    j = (i + np.tile([1, 2, 3, 4], count)) % count
    along = (xyz[i] - xyz[j])[:, None, :]
    blocks = [Block.owned(3 * i, along), Block.owned(3 * j, -along)]
    batches = [batch(rng.normal(size=(len(i), 1)), 1.0, blocks)]
    motions = [np.tile(axis, count) for axis in np.eye(3)]
    matrix = np.array(motions + [np.cross(axis, xyz).ravel() for axis in np.eye(3)])
    inner = Constraints("inner", np.arange(3 * count), matrix, matrix @ xyz.ravel())
    found, expected = check(parameters, batches, factorisation, [inner])
    assert found.dof == count + 6
    assert_allclose(matrix @ expected.formal, 0, atol=1e-7)


def test_the_budget_splits_each_variance_by_cause(factorisation):
    parameters, batches = random_problem(2)
    expected = dense_solution(parameters, batches)
    uncertainty = analyse(parameters, batches, Options(factorisation=factorisation))
    columns = np.flatnonzero(parameters.role == Role.SOLVE)
    budget = uncertainty.budget(columns)
    assert_allclose(budget["noise"], expected.formal.diagonal()[columns], rtol=1e-8)
    assert_allclose(sum(budget.values()), expected.considered.diagonal()[columns], rtol=1e-8)
    per_pose = expected.sensitivity[columns, -parameters.columns("pose:error").size :]
    assert_allclose(budget["pose:error"], 0.3**2 * (per_pose**2).sum(axis=1), rtol=1e-7)


def test_a_few_terms_of_a_very_wide_group(factorisation):
    width = 60_000
    rng = np.random.default_rng(0)
    role = np.zeros(width)
    role[:4], role[4:9] = Role.SOLVE, Role.CONSIDER
    batches = [
        batch(np.ones((30, 1)), 1.0, [Block.shared(np.arange(9), rng.normal(size=(30, 1, 9)))])
    ]

    def field(count):
        terms = dict.fromkeys(names(count), "")
        return ParameterSet([Group.of("field", None, terms, 0, 2.0, role[:count])])

    _, expected = check(field(70), batches, factorisation)
    found = analyse(field(width), batches)
    assert_allclose(found.sigma[:70] ** 2, expected.considered.diagonal(), rtol=1e-9)
