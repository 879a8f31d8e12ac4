"""``selenodesy adjust`` and ``selenodesy check``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import selenodesy

if TYPE_CHECKING:
    from selenodesy import Solution

ProjectFile = Annotated[Path, typer.Argument(help="The project.toml, or its folder.")]
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")]


def adjust(
    project: ProjectFile,
    output: Folder,
    covariance: Annotated[
        bool, typer.Option(help="Compute the covariances and what depends on them.")
    ] = True,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    full_covariance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Also store the covariance between these points. Repeatable."
        ),
    ] = None,
) -> None:
    """Adjust a project, and write its catalogue, parameters, residuals and report."""
    from selenodesy.formats.solution_folder import refuse_writing_over_inputs, write_diagnostics
    from selenodesy.network.diagnosis.findings import NetworkError

    if full_covariance and not covariance:
        raise selenodesy.InputError(
            "--full-covariance needs the covariance", "Leave out --no-covariance."
        )
    loaded = selenodesy.read_project(project)
    refuse_writing_over_inputs(output, loaded.inputs)
    try:
        solution = selenodesy.adjust(loaded, covariance=covariance)
    except NetworkError as error:
        folder = write_diagnostics(error, output, loaded.inputs)
        typer.echo(f"No results were written. The diagnostics are in {folder}.", err=True)
        raise
    solution.write(output, report=report, full_covariance=full_covariance or ())
    print_verdict(solution, output)


def check(project: ProjectFile) -> None:
    """Find what would stop the adjustment of a project, without running it."""
    loaded = selenodesy.read_project(project)
    findings = selenodesy.check(loaded)
    for note in loaded.notes:
        typer.echo(f"note: {note}")
    for finding in findings:
        typer.echo(f"{'error' if finding.fatal else 'warning'}: {finding}")
    if any(finding.fatal for finding in findings):
        raise selenodesy.SolveError("the project cannot be adjusted as it stands")
    typer.echo("Nothing was found that would stop the adjustment.")


def print_verdict(solution: Solution, output: Path) -> None:
    """The few lines that say how an adjustment went."""
    import numpy as np

    summary, catalog = solution.summary, solution.catalog
    sigma0 = "undefined" if summary["sigma0"] is None else f"{summary['sigma0']:.6f}"
    typer.echo(
        f"Converged after iteration {summary['iterations']}, on {summary['factorisation']}: "
        f"sigma0 {sigma0} on {summary['dof']:,} degrees of freedom."
    )
    for kind, rms in summary["rms"].items():
        fit = "all rejected" if rms is None else f"RMS {rms:.4g}"
        typer.echo(f"  {kind:<18}{summary['observations'][kind]:>10,} observations, {fit}")
    if solution.project.settings.solver.outliers == "reject":
        typer.echo(f"  {summary['rejected']:,} rejected as blunders")
    elif summary["flagged"]:
        typer.echo(f"  {summary['flagged']:,} flagged as blunders, and kept")
    if len(catalog):
        line = f"{len(catalog):,} points in {catalog.frame}"
        if (local := catalog.local_covariance) is not None:
            east, north, up = np.sqrt(np.median(np.einsum("nii->ni", local), axis=0))
            line += f"; median sigmas {east:.3g} m east, {north:.3g} m north, {up:.3g} m up"
        typer.echo(f"{line}.")
    typer.echo(f"Written to {output}.")
