"""Where something is, with the partials of its position."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from selenodesy._arrays import Floats, Ints
from selenodesy.estimation.batch import Block


@dataclass(frozen=True)
class Place:
    """Positions (m) and velocities (m/s) along the ICRF's axes, from the centre of a body.

    They are kept apart from the body's own, since a barycentric position rounds at 0.03 mm.
    """

    centre: Literal["earth", "moon"]
    position: Floats  # (n, 3)
    velocity: Floats  # (n, 3)
    blocks: tuple[Block, ...] = ()  # partials of the position


def chain(outer: Floats, blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Partials of a function whose Jacobian by the blocks' quantity is ``outer``, (n, e, d)."""
    return tuple(block.chained(outer) for block in blocks)


def negate(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Partials of minus the blocks' quantity."""
    return tuple(Block(block.start, block.offsets, -block.values) for block in blocks)


def gather(blocks: Iterable[Block], rows: Ints) -> tuple[Block, ...]:
    """The blocks of these rows, which may repeat."""
    return tuple(Block(block.start[rows], block.offsets, block.values[rows]) for block in blocks)


def merge(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Add up the blocks that lie on the same columns."""
    merged: list[Block] = []
    for block in blocks:
        for number, other in enumerate(merged):
            if np.array_equal(block.offsets, other.offsets) and np.array_equal(
                block.start, other.start
            ):
                merged[number] = Block(block.start, block.offsets, block.values + other.values)
                break
        else:
            merged.append(block)
    return tuple(merged)
