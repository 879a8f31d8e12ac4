"""A small valid project as text, for tests that spoil or respell one part of it."""

import pandas as pd

FILES = {
    "project.toml": """format = 1

[moon]
epoch = "2010-01-01T00:00:00 TDB"

[solver]
outliers = "reject"

[points]
frame = "PA"

[files]
points = "points.csv"
stations = "stations.csv"
cameras = "cameras.csv"
arcs = "arcs.csv"
bundles = "bundles.csv"
rays = [
    "frames.csv",
    { path = "plate*.csv", sigma_arcsec = 0.15 },
]
tracking = "tracking.csv"

[[parameter]]
match = "station.Madrid.range_bias"
role = "solve"
sigma = 100.0

[[parameter]]
match = "point.Mösting A.?"
role = "fix"
""",
    "points.csv": """point,x_m,y_m,z_m,sigma_m
Mösting A,1728639.25,-157014.5,-97651.125,100
007,1043687.9,-908158.9,-1046016.8,
NA,-1503180.1,509269.2,712012.9,2.5
""",
    "stations.csv": """station,x_m,y_m,z_m,vx_m_yr,vy_m_yr,vz_m_yr,epoch
Madrid,4849092.5,-360180.3,4115109.3,-0.01,0.02,0.015,2000-01-01T12:00:00
""",
    "cameras.csv": "camera,focal_mm\nmetric,76.054\n",
    "arcs.csv": """arc,time,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s,sigma_m,sigma_m_s
arc1,2010-02-01T00:00:00,1671642.6,985385.2,-311366.5,478.62,-339.17,1496.5,1000,1
""",
    "bundles.csv": """bundle,time,observer,camera,qw,qx,qy,qz,sigma_arcsec,direction
frame1,2010-02-01T00:02:00,arc1,metric,0.5,0.5,-0.5,0.5,5,apparent
plate1,2010-02-03T01:00:00,Madrid,,,,,,,astrometric
""",
    "frames.csv": """bundle,point,x_mm,y_mm,sigma_mm
frame1,007,3.59863,2.32455,0.004
frame1,NA,-17.62934,20.24674,0.004
""",
    "plates.csv": "bundle,point,ra_deg,dec_deg\nplate1,Mösting A,151.7125,-7.0425\n",
    "tracking.csv": """time,station,target,range_m,sigma_m,range_rate_m_s,sigma_m_s,count_s
2010-02-01T00:02:00,Madrid,arc1,,,-480.751482,0.0003,60
2010-02-01T00:03:00,Madrid,arc1,353400333.569,2,,,
""",
}
TABLES = ("points", "stations", "cameras", "arcs", "bundles", "rays", "tracking")


def write_files(folder, file=None, old="", new=""):
    """Write the project, with the first ``old`` in one file replaced. Returns the project file."""
    for name, text in FILES.items():
        if name == file:
            assert old in text
            text = text.replace(old, new, 1)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "project.toml"


def assert_same_rows(first, second, rtol=0.0):
    """Two canonical frames hold the same values, wherever they came from."""
    first, second = (
        frame.drop(columns=["source", "line"]).reset_index(drop=True) for frame in (first, second)
    )
    pd.testing.assert_frame_equal(
        first, second, check_categorical=False, check_exact=not rtol, rtol=rtol, atol=0
    )
