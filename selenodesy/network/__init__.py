"""Projects, their adjustment, and the solutions and catalogues that result.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
