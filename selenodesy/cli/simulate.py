"""``selenodesy simulate`` and ``selenodesy analyse``."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import selenodesy


def simulate(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario file, or the name of one of the package's.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder to write.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    show: Annotated[
        bool,
        typer.Option("--show", help="Print the named scenario's file, to start your own from."),
    ] = False,
) -> None:
    """Write a simulated project and its truth. With no scenario, list the package's."""
    from selenodesy.simulation.scenario_file import shipped, shipped_content, shipped_file

    if scenario is None:
        for name in shipped():
            typer.echo(f"{name:<14}{shipped_content(name)['simulation']['description']}")
        return
    if show:
        typer.echo(shipped_file(scenario).read_text(encoding="utf-8"), nl=False)
        return
    if output is None:
        raise selenodesy.InputError("no folder is named to write to", "Add -o DIR.")
    simulation = selenodesy.simulate(scenario, seed=seed)
    project_file = simulation.write(output)
    for plan, counts in simulation.visibility.iterrows():
        removed = counts.drop(["candidates", "kept"])
        causes = "".join(f"; {rule} removed {n:,}" for rule, n in removed[removed > 0].items())
        typer.echo(f"{plan}: {counts['kept']:,} of {counts['candidates']:,} visible{causes}")
    typer.echo(f"Points: {len(simulation.catalog):,}. Blunders: {len(simulation.blunders):,}.")
    typer.echo(f"Written to {project_file}, with the truth in {output / 'truth'}.")


def analyse(
    project: Annotated[
        str, typer.Argument(help="A project, a scenario file or a scenario's name.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the whole tables.")
    ] = None,
    budget: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Print these parameters' error budget. Repeatable."),
    ] = None,
    full_covariance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Also store the covariance between these points. Repeatable."
        ),
    ] = None,
) -> None:
    """Find the sigmas that observations will give, and their causes, with no measured values."""
    from selenodesy.simulation.analysis import budget_by_group

    if full_covariance and output is None:
        raise selenodesy.InputError("--full-covariance needs a folder to write to", "Add -o DIR.")
    analysis = selenodesy.analyse(project)
    table = analysis.error_budget(budget) if budget else budget_by_group(analysis.error_budget())
    if output is not None:
        analysis.write(output, full_covariance=full_covariance or ())
    typer.echo(
        f"{'Sigmas' if budget else 'RMS sigmas'}, and the shares of their variances by cause:"
    )
    formats: dict[str, Callable[..., str]] = {"sigma": "{:.3g}".format, "unit": str, "count": str}
    shares = dict.fromkeys(table.columns, "{:.1%}".format)
    typer.echo(table.to_string(formatters=shares | formats, index_names=False, na_rep="-"))
    if output is not None:
        typer.echo(f"Written to {output}.")
