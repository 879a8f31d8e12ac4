"""Readers and writers, one module a format. Knows nothing of the solver.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
