"""Step control: Gauss-Newton where it lowers the cost, Levenberg-Marquardt where it does not."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from selenodesy._arrays import Bools, Floats
from selenodesy.errors import SolveError
from selenodesy.estimation.batch import Evaluate
from selenodesy.estimation.losses import Objective
from selenodesy.estimation.problem import Linearisation
from selenodesy.estimation.steps import LinearSolver, Step

_MOST_TRIALS = 10
_MOST_DAMPING = 1e4  # beyond which a step is too short to get anywhere
_PLAUSIBLE_MOVE = 4.0  # a-priori sigmas
_MOST_SHORTENINGS = 4
_FEW_WILD = 0.1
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

        first, stiffening = self._tempered(point, newton, chi2, variance)
        for attempt in range(_MOST_TRIALS):
            step = first
            if self._damping:
                residual = point.residual / point.rows.spread(stiffening)
                step = self._solver.step(point, weights * stiffening, residual, self._damping)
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
            if self._damping > _MOST_DAMPING:
                break
        self._damping = 0.0
        return Outcome(point, State.SETTLED if newton.gain < variance else State.STUCK)

    def _tempered(
        self, point: Linearisation, newton: Step, chi2: float, variance: float
    ) -> tuple[Step, Floats]:
        """A step that moves nothing by many a-priori sigmas, and the priors' added weight in it.

        While residuals are kilometres, what the linearisation gets wrong is thousands of sigmas
        too, and the plain step spends gravity and libration on fitting that. So the priors are
        stiffened about the present values, for as long as that gives up little of the gain.
        """
        rows, step, stiffening = point.rows, newton, np.ones(point.rows.observations)
        priors = rows.spread(~rows.measured)

        def stray(step: Step) -> float:
            return float(np.abs(step.effect[priors]).max(initial=0.0))

        if newton.gain < chi2 / 2 or stray(newton) < 2 * _PLAUSIBLE_MOVE:
            return step, stiffening
        for factor in variance * np.array([1e-6, 1e-4, 1e-2, 1.0]):
            if factor < 2:
                continue
            stiffer = np.where(rows.measured, 1.0, factor)
            residual = point.residual / rows.spread(stiffer)
            tempered = self._solver.step(point, newton.weights * stiffer, residual)
            if newton.weights @ rows.squares(tempered.effect - newton.effect) > newton.gain / 10:
                break
            step, stiffening = tempered, stiffer
            if stray(step) < _PLAUSIBLE_MOVE:
                break
        return step, stiffening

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
        if not unforeseen.any() or trial.layout is not layout:
            return trial

        def of_nodes(nodes: Bools) -> Floats:
            return np.pad(nodes[layout.panels.node_of], (0, layout.size - layout.interior)) * 1.0

        before = layout.by_node(objective.losses(point.residual))
        after = layout.by_node(objective.losses(trial.residual))
        wild = (layout.by_node(np.where(unforeseen, 1.0, -1.0)) > 0) & (after > before)
        wild &= layout.small
        # Only where a node's own step is to blame, and not an orbit's that it is seen from.
        own = of_nodes(wild) * step.change
        bending = rows.squares(trial.jacobian.times(own) - point.jacobian.times(own))
        wild &= layout.by_node(bending) > layout.by_node(surprise) / 10
        if wild.sum() > max(1, _FEW_WILD * len(wild)):
            return trial  # the fault is general, and damping is its remedy
        change = step.change
        for attempt in range(_MOST_SHORTENINGS):
            if not wild.any():
                break
            change = change / 3 ** (of_nodes(wild) * (attempt + 1))
            if (shorter := self._try(point, change, partials=True)) is None:
                break
            wild &= layout.by_node(objective.losses(shorter.residual)) > before
            trial = min(trial, shorter, key=lambda tried: objective.cost(tried.residual))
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
