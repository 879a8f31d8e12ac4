"""Constants that belong to no one ephemeris, in SI."""

import math

SPEED_OF_LIGHT = 299_792_458.0  # m/s, exact
AU = 149_597_870_700.0  # m, IAU 2012 Resolution B2
DAY = 86_400.0  # s
YEAR = 365.25 * DAY  # s, Julian
ARCSEC = math.pi / 648_000  # rad
J2000_JD = 2_451_545.0

MAP_RADIUS = 1_737_400.0  # m, the IAU's sphere for lunar maps
SUN_RADIUS = 695_700_000.0  # m, IAU 2015 Resolution B3
EARTH_RADIUS = 6_378_136.6  # m, equatorial; IERS Conventions 2010, table 1.1
EARTH_ROTATION_RATE = 2 * math.pi * 1.00273781191135448 / DAY  # rad/s; the same, equation 5.15
L_C = 1.48082686741e-8  # mean of 1 - dTCG/dTCB; the same, table 1.1
