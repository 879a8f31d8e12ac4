import logging
import re

import numba
import pandas as pd

from selenodesy._compiling import announcing_compilation
from tests.support.commands import run


def test_the_demo_finds_its_truth_and_writes_every_output(tmp_path):
    result = run("demo", "-o", tmp_path)
    assert result.status == 0
    for name in ("points.csv", "residuals.csv", "summary.json", "error_budget.csv", "report.html"):
        assert (tmp_path / name).stat().st_size > 100
    assert "Found 3 of the 3 blunders" in result.out

    truth = pd.read_csv(tmp_path / "project/truth/parameters.csv", index_col=0)["truth"]
    solved = pd.read_csv(tmp_path / "parameters.csv", index_col=0).query("role == 'solve'")
    assert abs((solved["value"] - truth[solved.index]) / solved["sigma"]).max() < 4.5
    assert {"libration.z", "gravity.C_2_2"} <= set(solved.index)
    before, after = map(float, re.search(r"point \(m\) +\d+ +(\S+) +(\S+)", result.out).groups())
    assert after < before / 10


def test_compilation_is_announced_once_and_only_when_it_happens(caplog):
    first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    with caplog.at_level(logging.INFO, "selenodesy"):
        for _ in range(2):
            with announcing_compilation():
                assert first(1) + second(1) == 5
    assert sum("Compiling" in message for message in caplog.messages) == 1
