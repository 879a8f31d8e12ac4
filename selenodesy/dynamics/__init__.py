"""Gravity, the integrator, the Moon's rotation and orbits, each with its partials.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
