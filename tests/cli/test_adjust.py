"""`adjust` and `check` as a user runs them."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import selenodesy
from tests.support.commands import run
from tests.support.networks import block, without_pose_priors

PROJECT = """format = 1
[points]
frame = "ME"
[files]
points = "points.csv"
cameras = "cameras.csv"
bundles = "bundles.csv"
rays = "rays.csv"
"""


def write(folder, tables):
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    (folder / "project.toml").write_text(PROJECT)
    return folder / "project.toml"


@pytest.fixture
def project(tmp_path):
    return write(tmp_path / "in", block()[0])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_writes_the_documented_files(project, tmp_path):
    done = run("adjust", project, "-o", tmp_path / "out")
    assert done.status == 0
    assert "20 points in ME" in done.out
    assert "Iteration 1" in done.err
    points = pd.read_csv(tmp_path / "out/points.csv")
    assert ",".join(points.columns) == (
        "point,frame,x_m,y_m,z_m,lon_deg,lat_deg,radius_m,sigma_x_m,sigma_y_m,sigma_z_m,"
        "sigma_east_m,sigma_north_m,sigma_up_m,cov_xx_m2,cov_xy_m2,cov_xz_m2,cov_yy_m2,cov_yz_m2,"
        "cov_zz_m2,rays,sigma_formal_x_m,sigma_formal_y_m,sigma_formal_z_m"
    )
    assert (points["rays"] == 5).all()
    parameters = pd.read_csv(tmp_path / "out/parameters.csv")
    assert ",".join(parameters.columns) == "parameter,role,a_priori,value,sigma,sigma_formal,unit"
    residuals = pd.read_csv(tmp_path / "out/residuals.csv")
    assert list(residuals["line"]) == list(range(2, 102))
    assert not residuals["rejected"].any()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["format"], summary["converged"], summary["dof"]) == (1, True, 140)
    assert summary["rms"]["ray_mm"] == pytest.approx(0.004, rel=0.2)
    assert set(summary["inputs"]) == {path.name for path in project.parent.iterdir()}
    assert (tmp_path / "out/report.html").exists()


def test_the_same_input_gives_the_same_bytes_from_any_folder(project, tmp_path, monkeypatch):
    run("adjust", project, "-o", tmp_path / "first")
    monkeypatch.chdir(project.parent)
    run("adjust", "project.toml", "-o", "../second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second") != {}


def test_a_run_without_covariance_leaves_nothing_of_an_earlier_one(project, tmp_path):
    out = tmp_path / "out"
    run("adjust", project, "-o", out)
    (out / "mine.txt").write_text("kept")
    assert run("adjust", project, "-o", out, "--no-covariance", "--no-report").status == 0
    assert pd.read_csv(out / "points.csv")["sigma_x_m"].isna().all()
    assert not (out / "report.html").exists()
    assert (out / "mine.txt").read_text() == "kept"


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("project.toml", '"rays.csv"', '"rayz.csv"', ["project.toml, line 8", "rayz.csv"]),
        ("project.toml", "frame =", "fram =", ["project.toml, line 3", "'frame'"]),
        ("rays.csv", "B0,P1,", "B0,Q1,", ["rays.csv, line 3", "Q1"]),
        ("rays.csv", "y_mm", "yy_mm", ["rays.csv, line 1", "'y_mm'"]),
        ("bundles.csv", "B1,2000", "B1,1850", ["bundles.csv, line 3", "1850"]),
        (
            "project.toml",
            '"rays.csv"\n',
            '"rays.csv"\n[[parameter]]\nmatch = "moon.gn"\nrole = "fix"\n',
            ["project.toml, line 10", "'moon.gm'"],
        ),
    ],
)
def test_bad_input_is_named_and_writes_nothing(project, tmp_path, file, old, new, expected):
    path = project.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    for command in (["adjust", project, "-o", tmp_path / "out"], ["check", project]):
        done = run(*command)
        assert done.status == 2
        for words in expected:
            assert words in done.err
    assert not (tmp_path / "out").exists()


def test_inputs_are_never_overwritten(project):
    before = contents(project.parent)
    done = run("adjust", project, "-o", project.parent)
    assert done.status == 2
    assert "points.csv" in done.err
    assert contents(project.parent) == before


def test_an_unconverged_run_leaves_diagnostics_and_the_earlier_results(project, tmp_path):
    out = tmp_path / "out"
    run("adjust", project, "-o", out, "--no-report")
    before = contents(out)
    project.write_text(PROJECT + "[solver]\nmax_iterations = 1\n")
    done = run("adjust", project, "-o", out)
    assert done.status == 3
    assert "max_iterations" in done.err
    assert contents(out) == before
    assert {"failure.txt", "iterations.csv", "last_residuals.csv"} < set(
        contents(out / "diagnostics")
    )

    project.write_text(PROJECT)
    assert run("adjust", project, "-o", out, "--no-report").status == 0
    assert not (out / "diagnostics").exists()


def test_check_passes_a_sound_project_and_names_a_missing_datum(project, tmp_path):
    assert run("check", project).status == 0
    free = write(tmp_path / "free", without_pose_priors(block()[0]))
    done = run("check", free)
    assert done.status == 3
    assert "has no datum" in done.out
    assert run("adjust", free, "-o", tmp_path / "out").status == 3
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["diagnostics"]


def test_the_library_prints_nothing(project, capfd):
    selenodesy.adjust(selenodesy.read_project(project))
    assert capfd.readouterr() == ("", "")


def test_a_project_with_no_station_needs_no_earth_orientation(project):
    script = (
        "import astropy_iers_data as d; d.IERS_A_FILE = d.IERS_B_FILE = 'absent'; "
        f"import selenodesy as s; print(len(s.adjust(s.read_project({str(project)!r})).catalog))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("20\n", "")
