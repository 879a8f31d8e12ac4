"""The tables of a project, one module each. A module that has a ``SCHEMA`` is found by `index`."""
