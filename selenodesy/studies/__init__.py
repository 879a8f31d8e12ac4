"""Series fits, gravity studies and the experiments of the source papers.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
