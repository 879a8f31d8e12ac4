"""Step control: Gauss-Newton where it lowers the cost, Levenberg-Marquardt where it does not."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from selenodesy._arrays import Floats
from selenodesy.errors import SolveError
from selenodesy.estimation.batch import Evaluate
from selenodesy.estimation.losses import Objective
from selenodesy.estimation.problem import Linearisation
from selenodesy.estimation.steps import LinearSolver, Step

_MOST_TRIALS = 10
_MOST_SHORTENINGS = 4
_WILD = 100.0  # squared sigmas by which a residual misses its linear prediction
_NEGLIGIBLE = 1e-2  # squared length of a step that moves nothing by more than a tenth of its sigma
_LEAST_VARIANCE = 1e-6  # of unit weight, for data that are fitted exactly


class State(Enum):
    """How a step ended."""

    MOVING = auto()
    SETTLED = auto()  # at the minimum, as nearly as the model's own rounding can tell
    STUCK = auto()  # far from it, yet no step lowers the cost


@dataclass(frozen=True)
class Outcome:
    point: Linearisation
    state: State


class Descent:
    """Takes steps under which the cost falls, and knows when to stop.

    Attributes
    ----------
    obstacle
        The model's error at a trial of the latest step, if there was one.
    """

    def __init__(self, evaluate: Evaluate, solver: LinearSolver, *, final_partials: bool) -> None:
        self._evaluate, self._solver, self._final_partials = evaluate, solver, final_partials
        self._damping = 0.0
        self._previous_gain = 0.0
        self.obstacle: SolveError | None = None

    def restart(self) -> None:
        """Forget the rate of convergence, because the objective has changed."""
        self._previous_gain = 0.0

    def advance(self, point: Linearisation, objective: Objective, newton: Step) -> Outcome:
        """Move along the undamped step ``newton``, or a damped one if that fails."""
        self.obstacle = None
        cost, weights = objective.cost(point.residual), objective.weights(point.residual)
        chi2 = float(weights @ point.rows.squares(point.residual))
        freedom = point.rows.size + len(point.problem.conditions) - point.layout.size
        variance = max(chi2 / freedom if freedom > 0 else 0.0, _LEAST_VARIANCE)
        negligible = newton.gain < _NEGLIGIBLE * variance
        last = negligible and self._is_last(newton.gain, variance, objective)
        self._previous_gain = newton.gain
        if newton.gain < variance:
            self._damping = 0.0

        for attempt in range(_MOST_TRIALS):
            step = newton
            if self._damping:
                step = self._solver.step(point, weights, point.residual, self._damping)
            trial = self._try(point, step.change, partials=self._final_partials or not last)
            if trial is None and negligible:
                return Outcome(point, State.SETTLED)
            if trial is not None:
                surprise = step.surprise(point, trial)
                if not negligible:
                    trial = self._rein_in(point, trial, objective, step)
                if objective.cost(trial.residual) <= cost:
                    self._relax(step)
                    noisy = negligible and weights @ point.rows.squares(surprise) > step.gain / 10
                    return Outcome(trial, State.SETTLED if last or noisy else State.MOVING)
                correction = self._solver.step(point, step.weights, surprise, self._damping)
                if negligible or (step is newton and self._is_noise(point, trial, step)):
                    # The cost can no longer tell the two apart, but the gradient can.
                    return Outcome(trial if correction.gain < step.gain else point, State.SETTLED)
                # In a curved valley, as an orbit's is, the step is good but for a sideways error.
                del trial
                trial = self._try(point, step.change + correction.change, partials=True)
                if trial is not None and objective.cost(trial.residual) <= cost:
                    return Outcome(trial, State.MOVING)
            self._damping = max(self._damping * 2 ** (attempt + 2), 2 * self._stiffness(step))
        self._damping = 0.0
        return Outcome(point, State.SETTLED if newton.gain < variance else State.STUCK)

    def _is_last(self, gain: float, variance: float, objective: Objective) -> bool:
        """Whether what will be left after an already negligible step is nothing.

        A small problem is iterated to a millionth of a sigma. The gain is summed over all the
        unknowns, so that a large one stops at up to a hundredth.
        """
        rate = min(gain / self._previous_gain, 1.0) if self._previous_gain else 1.0
        tolerance = min(1e-12 * max(1.0, objective.rows.size / 2500) ** 2, 1e-4)
        creeping = bool(self._previous_gain) and rate > 0.5
        # A robust loss has flat valleys, along which reweighting would creep for ever.
        if creeping and (objective.loss != "squared" or gain < 1e-4 * variance):
            return True
        return gain * rate < tolerance * variance

    def _try(self, point: Linearisation, change: Floats, *, partials: bool) -> Linearisation | None:
        values = point.moved(change)
        try:
            with np.errstate(all="ignore"):
                batches = self._evaluate(values, partials=partials)
                return point.problem.linearise(values, batches, partials=partials)
        except SolveError as error:
            self.obstacle = error.with_traceback(None)
            return None

    def _rein_in(
        self, point: Linearisation, trial: Linearisation, objective: Objective, step: Step
    ) -> Linearisation:
        """Shorten the step of each node that it has thrown off most of its own observations.

        A point flung behind its cameras never comes back, and the rest of a large network can
        improve by enough to hide it from the total cost.
        """
        rows, layout = point.rows, point.layout
        surprise = rows.squares(step.surprise(point, trial))
        unforeseen = surprise > rows.squares(point.residual) / 4 + _WILD
        if not unforeseen.any():
            return trial
        wild = layout.by_node(np.where(unforeseen, 1.0, -1.0)) > 0
        before, change = layout.by_node(objective.losses(point.residual)), step.change.copy()
        for attempt in range(_MOST_SHORTENINGS):
            wild &= layout.by_node(objective.losses(trial.residual)) > before
            if not wild.any():
                break
            change[np.flatnonzero(wild[layout.panels.node_of])] /= 3 ** (attempt + 1)
            shorter = self._try(point, change, partials=True)
            if shorter is None:
                break
            trial = shorter
        return trial

    def _is_noise(self, point: Linearisation, trial: Linearisation, step: Step) -> bool:
        """Whether it was only the model's rounding that kept the cost from falling.

        Curvature would have changed the partials, and the effect of wrong partials would shrink
        with the step, which a short probe shows.
        """
        weights = point.rows.spread(step.weights)
        surprise = step.surprise(point, trial)
        size = float(weights @ surprise**2)
        scatter = 2 * np.linalg.norm(weights * surprise * point.residual) + size
        if step.gain > 4 * scatter or trial.layout is not point.layout:
            return False
        if weights @ (trial.jacobian.times(step.change) - step.effect) ** 2 > 0.1 * min(
            size, step.gain
        ):
            return False
        probe = self._try(point, step.change / 16, partials=False)
        if probe is None:
            return False
        remaining = probe.residual - (point.residual - step.effect / 16)
        return bool(weights @ remaining**2 > 0.02 * size)

    def _stiffness(self, step: Step) -> float:
        """The damping that would about halve this step."""
        return step.gain / max(float(np.sum((self._solver.scale * step.change) ** 2)), 1e-300)

    def _relax(self, step: Step) -> None:
        self._damping /= 5
        if self._damping and self._damping < 0.02 * self._stiffness(step):
            self._damping = 0.0
