"""The main job: check a project, solve it, and check what is left."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from selenodesy._arrays import Bools
from selenodesy.errors import SolveError
from selenodesy.estimation.solver import Iterate, RankDefect, solve
from selenodesy.network.adjustment import Adjustment
from selenodesy.network.check import (
    finding_of,
    prepare,
    solver_options,
    weak_points_to_drop,
    without,
)
from selenodesy.network.diagnosis.findings import NetworkError
from selenodesy.network.diagnosis.fit import findings_of_fit
from selenodesy.network.diagnosis.geometry import Geometry
from selenodesy.network.diagnosis.rank import describe_defect
from selenodesy.network.model import Model
from selenodesy.network.project import Project
from selenodesy.network.results import last_iteration_tables
from selenodesy.network.solution import Solution

_log = logging.getLogger(__name__)


def adjust(project: Project, *, covariance: bool = True) -> Solution:
    """Solve a project's points, orbits, libration and gravity by least squares.

    Parameters
    ----------
    covariance
        False skips the covariances and what depends on them, such as the redundancy numbers.

    Raises
    ------
    InputError
        If the project is malformed.
    SolveError
        If it cannot be solved or does not converge. The message names the cause.
    """
    try:
        adjustment = _adjust(Model(project), covariance)
    except NetworkError:
        raise
    except SolveError as error:
        raise NetworkError([finding_of(error)]) from error
    for remark in (*adjustment.notes, *adjustment.findings):
        _log.warning("%s", remark)
    return Solution(adjustment)


def _adjust(model: Model, covariance: bool) -> Adjustment:
    geometry, findings = prepare(model)
    if any(finding.fatal for finding in findings):
        raise NetworkError(findings)
    model = geometry.model
    dropped = [finding for finding in findings if finding.code == "dropped"]
    suspects = [finding for finding in findings if finding.code == "camera_scale"]
    values = model.parameters.a_priori

    def record(iterate: Iterate) -> None:
        nonlocal values
        values = iterate.values
        _log.info("Iteration %d: cost %.8g", iterate.number, iterate.cost)

    def check_again(accepted: Sequence[Bools]) -> None:
        nonlocal geometry, findings
        geometry = Geometry(model, values, accepted)
        findings = [*dropped, *suspects, *geometry.findings(cameras=False)]
        if any(finding.fatal for finding in findings):
            raise NetworkError(findings)

    try:
        estimate = solve(
            model.parameters,
            model,
            solver_options(model.project, covariance=covariance),
            constraints=model.constraints,
            on_iteration=record,
            on_rejection=check_again,
        )
    except NetworkError:
        if suspects or not (weak := weak_points_to_drop(model.project, findings)):
            raise
        return _adjust(without(model, weak), covariance).after([*dropped, *weak])
    except RankDefect as defect:
        raise NetworkError([describe_defect(defect, geometry), *findings]) from None
    except SolveError as error:
        raise NetworkError([finding_of(error), *findings]) from None

    of_fit = findings_of_fit(model, estimate)
    if any(finding.code == "camera_scale" for finding in of_fit):
        findings = [finding for finding in findings if finding not in suspects]
    findings += of_fit
    adjustment = Adjustment(model, estimate, tuple(findings))
    if any(finding.fatal for finding in findings):
        raise NetworkError(findings, last_iteration_tables(adjustment))
    return adjustment
