"""Parameters that add to a computed value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from selenodesy._arrays import Floats, Ints
from selenodesy.estimation.batch import Block
from selenodesy.observations.scene import Scene


@dataclass(frozen=True)
class Bias:
    """One component of a parameter group, and its owner for each observation; -1 for none."""

    key: str
    rows: Ints
    component: int = 0

    def of(self, observations: Ints) -> Bias:
        """The same for some of the observations."""
        return replace(self, rows=self.rows[observations])


def biased(
    scene: Scene,
    biases: Iterable[Bias],
    computed: Floats,
    blocks: tuple[Block, ...] = (),
    factor: Floats | float = 1.0,
) -> tuple[Floats, tuple[Block, ...]]:
    """Computed values and their partials, with each bias added ``factor`` times."""
    for bias in biases:
        share = (bias.rows >= 0).astype(float) * factor
        computed = computed + share * scene.view(bias.key)[bias.rows, bias.component]
        if scene.wants(bias.key):
            start = scene.parameters.start(bias.key, bias.rows)
            blocks += (Block(start, np.array([bias.component]), share[:, None, None]),)
    return computed, blocks
