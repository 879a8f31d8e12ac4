"""Plots and the HTML report.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
