"""selenodesy against Ceres on global networks, and how its time and memory grow.

Usage: python benchmarks/against_ceres.py [--images 1000 4387 43866] [--arcs 20 200] [--folder DIR]

It needs g++, libceres-dev and libopenblas0-pthread, and about 10 minutes of an otherwise idle
machine. Our times are of the whole process, from reading the CSV files to writing the tables, with
the kernels and the bytecode compiled, as after any first use. Ceres's are its own, without
reading or writing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
MOST_IMAGES_FOR_CERES_COVARIANCE = 1000  # beyond which it takes hours
MOST_IMAGES_FOR_SCIPY = 5000

# Run apart, like all the rest, since a child's peak memory starts at its parent's.
COMPARE_COVARIANCES = """
import sys, numpy as np, selenodesy
solution = selenodesy.adjust(selenodesy.read_project(sys.argv[1]))
catalog = solution.catalog
rows = np.random.default_rng(0).choice(len(catalog), 20, replace=False)
names = [f"point.{catalog.names[row]}.{axis}" for row in rows for axis in "xyz"]
direct = solution.covariance(names).loc[names, names].to_numpy().reshape(20, 3, 20, 3)
direct = np.einsum("iaib->iab", direct)
sigma = np.sqrt(np.einsum("iaa->ia", direct))
print(np.abs((catalog.covariance[rows] - direct) / sigma[:, :, None] / sigma[:, None]).max())
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    chi2: float


def measured(*command, **environment):
    """A command's standard output, seconds and peak memory in GB."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=out, stderr=err, env=os.environ | environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if child.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{err.read()}")
        return out.read(), seconds, usage.ru_maxrss * 1024 / 1e9


def ours(project, *flags, repeats=1):
    """The median of some runs of `selenodesy adjust`."""
    output = project.parent / "results"
    command = [sys.executable, "-m", "selenodesy", "adjust", project, "-o", output, "--no-report"]
    _, seconds, gigabytes = sorted(
        (measured(*command, *flags) for _ in range(repeats)), key=lambda run: run[1]
    )[repeats // 2]
    return Run(seconds, gigabytes, json.loads((output / "summary.json").read_text())["chi2"])


def ceres(peer, folder, covariance):
    """Ceres's solve, and its solve and covariance together if that is asked for."""
    # Without the preload Debian's Ceres takes two to three times as long, which would flatter us.
    command = [peer, folder / "peer.bin", *["covariance"] * covariance]
    text, _, gigabytes = measured(*command, LD_PRELOAD="libopenblas.so.0")
    found = json.loads(text)
    runs = {"Ceres": Run(found["solve_s"], gigabytes, found["chi2"])}
    if covariance:
        seconds = found["solve_s"] + found["covariance_s"]
        runs["Ceres, covariance"] = Run(seconds, gigabytes, found["chi2"])
    return runs


def network_runs(images, folder, peer):
    project, repeats = folder / "project.toml", 3 if images <= MOST_IMAGES_FOR_SCIPY else 1
    runs = ceres(peer, folder, images <= MOST_IMAGES_FOR_CERES_COVARIANCE)
    runs["ours"] = ours(project, "--no-covariance", repeats=repeats)
    runs["ours, covariance"] = ours(project, repeats=repeats)
    if images <= MOST_IMAGES_FOR_SCIPY:
        runs["SciPy only, covariance"] = ours(folder / "scipy.toml", repeats=repeats)
    for label, run in runs.items():
        size = f"{images:,} images"
        print(f"{size:<15}{label:<24}{run.seconds:9.2f}{run.gigabytes:7.2f}{run.chi2:17.4f}")
    return runs


def against(label, value, relation, target):
    met = value <= target if relation == "at most" else value >= target
    print(f"{label:<66}{value:9.3g}   {relation} {target:g}: {'met' if met else 'MISSED'}")


def print_ratios(networks, tracking, covariance_error):
    largest = max(networks)
    runs, size = networks[largest], f"{largest:,} images"
    peer, plain, full = runs["Ceres"], runs["ours"], runs["ours, covariance"]
    against(f"{size}: time over Ceres's", plain.seconds / peer.seconds, "at most", 0.5)
    against("  chi2 against Ceres's, relative", abs(plain.chi2 / peer.chi2 - 1), "at most", 1e-5)
    against("  with covariance, over Ceres's without", full.seconds / peer.seconds, "at most", 1.25)
    against("  with covariance, GB", full.gigabytes, "at most", 6)
    against("  20 points' covariances against direct solves", covariance_error, "at most", 1e-6)
    for images, runs in networks.items():
        for label in ("ours, covariance", "SciPy only, covariance"):
            if "Ceres, covariance" in runs:
                ratio = runs["Ceres, covariance"].seconds / runs[label].seconds
                against(
                    f"{images:,} images: times faster than Ceres ({label})", ratio, "at least", 30
                )
    if (tenth := round(largest / 10)) in networks:
        for label in ("ours", "ours, covariance"):
            small, large = networks[tenth][label], networks[largest][label]
            growth = f"Ten times the images ({label})"
            against(f"{growth}: time", large.seconds / small.seconds, "at most", 35)
            against(f"{growth}: memory", large.gigabytes / small.gigabytes, "at most", 15)
    for arcs, run in tracking.items():
        if 10 * arcs in tracking:
            against(
                f"Ten times {arcs} arcs: time",
                tracking[10 * arcs].seconds / run.seconds,
                "at most",
                12,
            )


def benchmark(folder, images, arcs):
    peer = folder / "ceres_peer"
    flags = ["-O3", "-march=native", "-std=c++17", "-I/usr/include/eigen3"]
    measured("g++", *flags, HERE / "ceres_peer.cc", "-o", peer, "-lceres", "-lglog", "-lpthread")
    print(f"{'':<39}{'seconds':>9}{'GB':>7}{'chi2':>17}")
    networks, tracking = {}, {}
    for count in sorted(images):
        place = folder / f"images{count}"
        measured(sys.executable, HERE / "global_network.py", str(count), place)
        if not networks:
            ours(place / "project.toml")  # compiles the kernels
        networks[count] = network_runs(count, place, peer)
    error, _, _ = measured(sys.executable, "-c", COMPARE_COVARIANCES, place / "project.toml")
    for count in sorted(arcs):
        place = folder / f"arcs{count}"
        measured(sys.executable, HERE / "many_arcs.py", str(count), place)
        if not tracking:
            ours(place / "project.toml")
        run = tracking[count] = ours(place / "project.toml")
        size, label = f"{count:,} arcs", "ours, covariance"
        print(f"{size:<15}{label:<24}{run.seconds:9.2f}{run.gigabytes:7.2f}{run.chi2:17.4f}")
    print()
    print_ratios(networks, tracking, float(error))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--images", type=int, nargs="+", default=[1000, 4387, 43866])
    parser.add_argument("--arcs", type=int, nargs="*", default=[20, 200])
    parser.add_argument("--folder", type=Path, help="where to work; a temporary one by default")
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        # An installed package has its bytecode; a checkout may be run where none can be written.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        benchmark(folder, arguments.images, arguments.arcs)


if __name__ == "__main__":
    main()
