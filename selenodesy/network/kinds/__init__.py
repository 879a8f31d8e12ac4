"""From a project's tables to parameters and observations, one module a kind.

Every module here that has a function ``contribute(parts)`` is found and called, in the order of
the modules' names. A new kind needs no edit elsewhere.
"""
