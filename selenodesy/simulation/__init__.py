"""Simulated campaigns and the worlds that they take place in.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
