"""Input files as outputs name them: the same from any working directory, on any machine."""

from __future__ import annotations

import os
from pathlib import Path

from selenodesy.network.project import Project


def source_name(project: Project, source: str) -> str:
    """A file's path from the project file. The name of a table in memory stays as it is."""
    if project.source is None or not Path(source).exists():
        return source
    return Path(os.path.relpath(Path(source).resolve(), project.source.resolve().parent)).as_posix()


def checksums(project: Project) -> dict[str, str]:
    """SHA-256 of each input file."""
    return {source_name(project, path): checksum for path, checksum in project.inputs.items()}
