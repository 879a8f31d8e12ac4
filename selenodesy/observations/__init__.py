"""Observation models, one module a kind. Knows nothing of files.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
