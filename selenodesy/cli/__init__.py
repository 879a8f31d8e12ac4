"""The command line: argument parsing and printing only.

Private: the public names are those of the top-level ``selenodesy`` package.
"""
