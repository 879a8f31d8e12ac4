"""Small scenarios, as dicts, for the tests of planning."""

START = "2010-01-29T00:00:00"  # a day before a full Moon
PLAIN = {"model": {"tides": False, "troposphere": False}, "points": {"frame": "PA"}}
NETWORK = {
    "count": 12,
    "west_deg": -50,
    "east_deg": 50,
    "south_deg": -50,
    "north_deg": 50,
    "relief_m": 2000,
    "sigma_m": 1000,
}
ORBIT = {
    "arc": "polar",
    "time": START,
    "duration_h": 4,
    "perilune_km": 1200,
    "sigma_m": 100,
    "sigma_m_s": 0.05,
}
FRAMES = {"step_min": 10, "focal_mm": 100, "sigma_um": 5, "attitude_sigma_arcsec": 10}
PLATES = {
    "stations": ["Tucson", "Johannesburg"],
    "times": ["2010-01-29", "2010-02-01"],
    "within_h": 12,
    "sigma_arcsec": 0.2,
    "attitude_sigma_arcsec": 0.3,
}
TRACKING = {
    "stations": ["Goldstone", "Madrid"],
    "step_min": 10,
    "sigma_m": 2,
    "sigma_m_s": 0.001,
    "count_s": 60,
}


def plates(**changes):
    return PLAIN | {"network": [NETWORK], "plates": [PLATES | changes]}


def combined(**sections):
    flying = {"orbit": [ORBIT], "frames": [FRAMES], "tracking": [TRACKING]}
    return plates() | flying | sections
