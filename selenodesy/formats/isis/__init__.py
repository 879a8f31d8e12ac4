"""The formats of USGS ISIS: PVL, control networks, image support data and lidar data."""
