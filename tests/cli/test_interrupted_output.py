"""A real run that dies, or runs out of room, while it writes."""

import signal
import subprocess
import sys

import pytest

from selenodesy import write_project
from tests.support.commands import run
from tests.support.networks import block, project

pytest.importorskip("resource")

# The system stops the run at the first file that outgrows points.csv: by a fatal signal or, if that
# is ignored, by an error as from a full disk.
LIMITED_RUN = """
import resource, signal, sys
from selenodesy import Solution
from selenodesy.cli.main import main
write = Solution.write
def limited(*arguments, **options):
    signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[1]))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
    write(*arguments, **options)
Solution.write = limited
main(sys.argv[3:])
"""


@pytest.mark.parametrize(("action", "status"), [("SIG_DFL", -signal.SIGXFSZ), ("SIG_IGN", 2)])
def test_the_previous_output_stays_whole(tmp_path, action, status):
    first, second = (
        write_project(project(block(cameras=12, seed=seed)[0]), tmp_path / f"in{seed}")
        for seed in (1, 2)
    )
    out = tmp_path / "out"
    assert run("adjust", first, "-o", out, "--no-report").status == 0
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    limit = len(before["points.csv"]) + 1000
    assert len(before["residuals.csv"]) > limit

    command = [action, str(limit), "adjust", second, "-o", out, "--no-report"]
    stopped = subprocess.run([sys.executable, "-c", LIMITED_RUN, *command], capture_output=True)
    assert stopped.returncode == status
    assert b"Traceback" not in stopped.stderr
    # Only the checkpoint to resume from is new.
    left = {path.name: path.read_bytes() for path in out.iterdir() if path.name != "diagnostics"}
    assert left == before

    assert run("adjust", second, "-o", out, "--no-report").status == 0
    assert (out / "points.csv").read_bytes() != before["points.csv"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in1", "in2", "out"]
