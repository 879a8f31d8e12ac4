"""The Chebyshev segments of SPICE's binary SPK and PCK kernels."""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from jplephem.daf import DAF

from selenodesy._arrays import Floats
from selenodesy.astro.chebyshev import Chebyshev
from selenodesy.astro.time import Time
from selenodesy.errors import InputError

MAX_SEGMENTS = 100_000
_MAX_TERMS = 100
_J2000_FRAME = 1
_COMPONENTS = {2: 3, 3: 6}  # by segment type; type 3 adds velocities, which are not needed


@dataclass(frozen=True)
class Segment:
    """One body's position about a centre, or one frame's Euler angles, over a span."""

    name: str
    target: int
    centre: int | None  # None in a PCK
    first: float  # TDB seconds from J2000
    last: float
    series: Chebyshev


def read_daf(path: Path, wanted: Collection[int]) -> tuple[list[Segment], str]:
    """A kernel's segments for these targets, in the file's order, and its comments."""
    summaries, words, comments = open_daf(path)
    try:
        return [
            _segment(n, values, words) for n, values in summaries if values[2] in wanted
        ], comments
    except ValueError as error:
        raise _unusable(path, error) from None


def open_daf(path: Path) -> tuple[list[tuple[bytes, Sequence[float]]], Floats, str]:
    """Each segment's name and summary, the whole file as mapped doubles, and its comments."""
    try:
        with path.open("rb") as stream:
            order, integers = ("<", ">"), stream.read(16)[8:]
            if not any(integers == struct.pack(f"{o}2i", 2, n) for o in order for n in (5, 6)):
                raise ValueError("it is neither an SPK nor a PCK")
            daf = DAF(stream)
            # The records form a linked list, which damage can close into a ring.
            if next(islice(daf.summary_records(), MAX_SEGMENTS // 25, None), None):
                raise ValueError(f"it has more than {MAX_SEGMENTS:,} segments")
            summaries = list(daf.summaries())
            stream.seek(1024)
            comments = stream.read(1024 * min(max(daf.fward - 2, 0), 10_000))
        words = np.memmap(path, f"{daf.endian}f8", "r", shape=path.stat().st_size // 8)
    except (ValueError, OverflowError, OSError, struct.error) as error:
        raise _unusable(path, error) from None
    # Each record holds 1,000 characters, and a zero ends each line.
    text = b"".join(comments[i : i + 1000] for i in range(0, len(comments), 1024))
    return summaries, words, text.partition(b"\4")[0].replace(b"\0", b"\n").decode("latin-1")


def _unusable(path: Path, error: Exception) -> InputError:
    remedy = "Check that the file is whole, and that it was transferred as binary."
    return InputError(f"this kernel cannot be used: {error}", remedy, path)


def _segment(name: bytes, summary: Sequence[float], words: Floats) -> Segment:
    first, last = summary[:2]
    target, *centre, frame, kind, begin, end = (int(value) for value in summary[2:])
    if kind not in _COMPONENTS or frame != _J2000_FRAME:
        raise ValueError(
            f"its segment for {target} is of type {kind} in frame {frame}, and only types 2 and 3"
            " in J2000 are read"
        )
    if not 0 < begin < end - 4 < len(words) - 3:
        raise ValueError("it is cut short")
    start, interval, width, count = words[end - 4 : end].tolist()
    terms = (width - 2) / _COMPONENTS[kind]
    whole = terms in range(1, _MAX_TERMS) and count % 1 == 0 and width * count == end - begin - 3
    if not (whole and -1e12 < start - 1 <= first <= last <= start + count * interval + 1 < 1e12):
        raise ValueError(f"its segment for {target} is damaged")
    records = np.asarray(words[begin - 1 : end - 4], dtype=float).reshape(int(count), -1)
    series = Chebyshev(records, start, interval, int(terms), skip=2)
    return Segment(name.decode("latin-1"), target, next(iter(centre), None), first, last, series)


def evaluate(segments: Sequence[Segment], t: Time, what: str) -> Floats:
    """Values and rates, (2, n, 3), each from the last segment that covers its time, as in SPICE."""
    result = np.full((2, len(t), 3), np.nan)
    seconds, left = t.seconds, np.ones(len(t), dtype=bool)
    for segment in reversed(segments):
        if (mine := left & (seconds >= segment.first) & (seconds <= segment.last)).any():
            result[:, mine] = segment.series(t[mine])
            left &= ~mine
    if (bad := ~np.isfinite(result).all(axis=(0, 2))).any():
        fault = "have a gap in" if left[np.argmax(bad)] else "are damaged in"
        problem = f"the kernels {fault} {what} at {t[bad][0].iso('TDB', 0)[0]}"
        raise InputError(problem, "Add a kernel that covers that time to moon.ephemeris.")
    return result
