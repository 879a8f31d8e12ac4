"""Sparse least squares on named parameters. Knows nothing of the Moon.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
