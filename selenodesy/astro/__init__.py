"""Time scales, ephemerides, Earth orientation, lunar frames, stations and light time.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
