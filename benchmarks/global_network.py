"""A global frame-camera network, written as a project and as the input of ceres_peer.cc.

Usage: python benchmarks/global_network.py IMAGES FOLDER      (43866 is the size of ULCN 2005)

Each point has four rays, and each image priors on its position and attitude. Nothing of the
package is used, so that the two programs are given the same problem by a third.
"""

import sys
from pathlib import Path

import de421
import numpy as np
from jplephem.ephem import Ephemeris
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

RADIUS, FOCAL_MM, SIGMA_MM, SIGMA_ARCSEC, SIGMA_M = 1737400.0, 90.0, 0.012, 100.0, 100.0
ARCSEC = np.pi / 648000
GOLDEN_ANGLE = 2.399963229728653
POINTS_PER_IMAGE = 272931 / 43866  # as in ULCN 2005

PROJECT = """format = 1

[moon]
rotation = "ephemeris"

[points]
frame = "PA"

[files]
points = "points.csv"
cameras = "cameras.csv"
bundles = "bundles.csv"
rays = "rays.csv"
"""


def cameras(count):
    """Places spread evenly over the sphere, and the matrices into cameras that look down."""
    k = np.arange(count) + 0.5
    z = 1 - 2 * k / count
    ring = np.sqrt(1 - z * z)
    up = np.column_stack([ring * np.cos(GOLDEN_ANGLE * k), ring * np.sin(GOLDEN_ANGLE * k), z])
    east = np.cross([0, 0, 1.0], up)
    east /= np.linalg.norm(east, axis=1)[:, None]
    return up, np.stack([east, np.cross(-up, east), -up], axis=1)


def write_network(count, folder):
    """Write project.toml with its tables, and peer.bin."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    up, to_camera = cameras(count)
    centre = up * (RADIUS + 3 * RADIUS * np.sqrt(4 * np.pi / count))
    unit = rng.normal(size=(round(count * POINTS_PER_IMAGE), 3))
    unit /= np.linalg.norm(unit, axis=1)[:, None]
    point = unit * (RADIUS + rng.normal(0, 2000, (len(unit), 1)))
    image = cKDTree(up).query(unit, 4)[1].ravel()
    target = np.repeat(np.arange(len(point)), 4)
    seen = np.einsum("nij,nj->ni", to_camera[image], point[target] - centre[image])
    noise = rng.normal(0, SIGMA_MM, (len(seen), 2))
    xy = np.round(FOCAL_MM * seen[:, :2] / seen[:, 2:] + noise, 6)
    turns = Rotation.from_rotvec(rng.normal(0, SIGMA_ARCSEC * ARCSEC, (count, 3)))
    to_camera = turns.as_matrix() @ to_camera
    centre += rng.normal(0, SIGMA_M, centre.shape)
    start = np.round(point + rng.normal(0, 300, point.shape), 3)

    header = [count, len(point), len(xy), FOCAL_MM, SIGMA_MM, SIGMA_ARCSEC * ARCSEC, SIGMA_M]
    rays = np.column_stack([image, target, xy])
    parts = [header, to_camera, np.hstack([0 * centre, centre]), start, rays]
    np.concatenate([np.ravel(part) for part in parts]).tofile(folder / "peer.bin")

    def table(name, columns, row, *values):
        np.savetxt(folder / name, np.column_stack(values), fmt=row, header=columns, comments="")

    to_icrf = Rotation.from_euler("ZXZ", Ephemeris(de421).position("librations", 2451545.0).ravel())
    table("points.csv", "point,x_m,y_m,z_m", "P%d,%.3f,%.3f,%.3f", np.arange(len(start)), start)
    table(
        "bundles.csv",
        "bundle,time,camera,x_m,y_m,z_m,sigma_m,qw,qx,qy,qz,sigma_arcsec,direction",
        f"B%d,2000-01-01T12:00:00 TDB,frame,%.4f,%.4f,%.4f,{SIGMA_M},"
        f"%.12f,%.12f,%.12f,%.12f,{SIGMA_ARCSEC},geometric",
        np.arange(count),
        to_icrf.apply(centre),
        (to_icrf * Rotation.from_matrix(to_camera).inv()).as_quat(scalar_first=True),
    )
    table("rays.csv", "bundle,point,x_mm,y_mm,sigma_mm", f"B%d,P%d,%.6f,%.6f,{SIGMA_MM}", rays)
    (folder / "cameras.csv").write_text(f"camera,focal_mm\nframe,{FOCAL_MM}\n")
    (folder / "project.toml").write_text(PROJECT)
    (folder / "scipy.toml").write_text(f'{PROJECT}\n[solver]\nfactorisation = "scipy"\n')


if __name__ == "__main__":
    write_network(int(sys.argv[1]), Path(sys.argv[2]))
