"""The parameters of a libration fit, under a project's names and under those of the literature."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from selenodesy._arrays import Floats
from selenodesy._suggest import suggest
from selenodesy.astro.constants import ARCSEC, DAY
from selenodesy.dynamics.attitude import turn_between, turned
from selenodesy.dynamics.cassini import CassiniFrame
from selenodesy.dynamics.field import GravityField, log_normalisation, parse_term, term_names
from selenodesy.dynamics.interior import mechanical_ellipticity, moments
from selenodesy.dynamics.libration import RATE_NAMES, STATE_NAMES, TURN_NAMES, RotationModel
from selenodesy.dynamics.series import ANGLES
from selenodesy.errors import InputError

C20, C22, BETA, K2 = "gravity.C_2_0", "gravity.C_2_2", "moon.beta", "moon.k2"
#: The state at the epoch in the literature's terms, in arcsec and arcsec/day.
CASSINI_NAMES = (*ANGLES, *(f"{angle}_rate" for angle in ANGLES))
RANK_TWO = (
    "C20, C22 and beta together have rank two: the rotation feels only two ratios of the moments "
    "of inertia. C20 was held, and C22 is solved relative to it."
)

_GROUPS = {"state": "libration.*", "degree3": "gravity.?_3_*", "beta": BETA, "k2": K2}
_STATE_UNITS = np.repeat([ARCSEC, ARCSEC / DAY], 3)
_UNITS = {
    **dict.fromkeys((*TURN_NAMES, *CASSINI_NAMES[:3]), "arcsec"),
    **dict.fromkeys((*RATE_NAMES, *CASSINI_NAMES[3:]), "arcsec/day"),
}


@dataclass(frozen=True)
class FitParameters:
    """Translates between the names that a user gives and the values that a model takes."""

    model: RotationModel
    field: GravityField
    frame: CassiniFrame

    @property
    def defaults(self) -> dict[str, float]:
        """Every value that the model can take, as the ephemeris and the field have it."""
        terms = term_names(self.model.torque_degree)
        return self.model.defaults | {name: self.field.value(name) for name in terms}

    def solved(self, requested: Iterable[str]) -> tuple[list[str], list[str]]:
        """The model's names for what a user asks to solve, and remarks on the choice."""
        known = [*self.model.defaults, *term_names(10)]
        names: list[str] = []
        for word in requested:
            pattern = _GROUPS.get(word) or _coefficient(word)[0]
            if not (matches := [name for name in known if fnmatchcase(name, pattern)]):
                remedy = suggest(word, [*_GROUPS, "C20", "C22", *known])
                raise InputError(f"{word!r} is not a parameter that can be solved", remedy)
            if not (felt := [name for name in matches if self.model.depends_on(name)]):
                raise _not_felt(word)
            names += felt
        names = [name for name in known if name in names]
        if {C20, C22, BETA} <= set(names):
            return [name for name in names if name != C20], [RANK_TWO]
        return names, []

    def with_values(
        self, values: Mapping[str, float], given: Mapping[str, float]
    ) -> dict[str, float]:
        """``values`` changed by a user's, which may have the names of `derived`."""
        result = dict(values)
        for word, value in given.items():
            if not np.isfinite(value):
                raise InputError(f"{word} = {value} is not a finite number", "Correct it.")
            if word == "f" or word in CASSINI_NAMES:
                continue
            name, factor = _coefficient({"beta": BETA, "k2": K2}.get(word, word))
            if name not in result and not parse_term(name):
                known = ["C20", "C22", "beta", "k2", "f", *CASSINI_NAMES, *result]
                raise InputError(
                    f"{word!r} is not a parameter of the rotation", suggest(word, known)
                )
            if name not in result or not self.model.depends_on(name):
                raise _not_felt(word)
            result[name] = value / factor
        if "f" in given:
            if {"C22", C22} & set(given):
                raise InputError("f and C22 each fix the other", "Give one of them.")
            result[C22] = _c22_for(given["f"], result)
        if not 0 < result[BETA] < 0.01 or result[C20] >= 0:
            raise InputError(
                f"no Moon has beta = {result[BETA]:g} and C20 = {result[C20] * _factor(C20):g}",
                "Expect about 6.31e-4 and -2.03e-4 (unnormalised).",
            )
        if set(CASSINI_NAMES) & set(given):
            present = self.derived(result)
            state = np.array([given.get(name, present[name]) for name in CASSINI_NAMES])
            result |= self.offsets(*self.frame.orientation(self.model.epoch, state * _STATE_UNITS))
        return result

    def offsets(self, matrix: Floats, spin: Floats) -> dict[str, float]:
        """The ``libration.*`` values that give this orientation and spin at the epoch."""
        ephemeris, epoch = self.model.ephemeris, self.model.epoch
        turn = turn_between(ephemeris.moon_orientation(epoch), matrix)
        state = np.append(turn, spin - ephemeris.moon_angular_velocity(epoch)) / _STATE_UNITS
        return dict(zip(STATE_NAMES, state.tolist(), strict=True))

    def derived(self, values: Mapping[str, float]) -> dict[str, float]:
        """The librations at the epoch and their rates; unnormalised C20 and C22; gamma and f."""
        ephemeris, epoch = self.model.ephemeris, self.model.epoch
        offsets = np.array([[values[name] for name in STATE_NAMES]]) * _STATE_UNITS
        matrix = turned(ephemeris.moon_orientation(epoch), offsets[:, :3])
        spin = ephemeris.moon_angular_velocity(epoch) + offsets[:, 3:]
        state = self.frame.state(epoch, matrix, spin) / _STATE_UNITS
        c20, c22 = values[C20] * _factor(C20), values[C22] * _factor(C22)
        a, b, c = moments(c20, c22, values[BETA]).real
        figure = {"C20": c20, "C22": c22, "gamma": float((b - a) / c)}
        figure["f"] = mechanical_ellipticity(c20, c22, values[BETA])
        return dict(zip(CASSINI_NAMES, state.tolist(), strict=True)) | figure

    def tables(
        self,
        start: Mapping[str, float],
        end: Mapping[str, float],
        solved: list[str],
        covariance: Floats,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Every parameter with its sigma, and the correlations of those that have one."""
        names = [name for name in end if self.model.depends_on(name)]
        derived = self.derived(end)
        jacobian = np.zeros((len(names) + len(derived), len(solved)))
        for column, name in enumerate(solved):
            step = 0.1 if name in STATE_NAMES else 1e-9
            ahead, behind = (
                np.array([*self.derived({**end, name: end[name] + h}).values()])
                for h in (step, -step)
            )
            jacobian[names.index(name), column] = 1
            jacobian[len(names) :, column] = (ahead - behind) / (2 * step)
        spread = jacobian @ covariance @ jacobian.T
        sigma = np.sqrt(np.diag(spread))
        every = [*names, *derived]
        parameters = pd.DataFrame(
            {
                "role": ["solve" if name in solved else "fix" for name in names]
                + ["derived"] * len(derived),
                "start": [*(start[name] for name in names), *self.derived(start).values()],
                "value": [*(end[name] for name in names), *derived.values()],
                "sigma": sigma,
                "unit": [_UNITS.get(name, "") for name in every],
            },
            index=pd.Index(every, name="parameter"),
        )
        free = np.flatnonzero(sigma)
        correlations = spread[np.ix_(free, free)] / np.outer(sigma[free], sigma[free])
        labels = parameters.index[free]
        return parameters, pd.DataFrame(correlations, index=labels, columns=list(labels))


def _coefficient(word: str) -> tuple[str, float]:
    """The model's name for a word such as C22, and the word's value over the model's."""
    found = re.fullmatch(r"([CS])([2-9])([0-9])", word)
    if not found or found[3] > found[2]:
        return word, 1.0
    name = f"gravity.{found[1]}_{found[2]}_{found[3]}"
    return name, _factor(name)


def _factor(name: str) -> float:
    n, m = map(int, name.split("_")[1:])
    return float(np.exp(log_normalisation(n)[n, m]))


def _c22_for(f: float, values: Mapping[str, float]) -> float:
    """Normalised C22 from f, through gamma = (beta - alpha) / (1 - alpha beta)."""
    if not 0 < f < 1:
        raise InputError(f"f = {f:g} leaves the Moon with no stable rotation", "Give 0 < f < 1.")
    beta = values[BETA]
    gamma = beta * (1 - f) / (1 - f * beta**2)
    c22 = -values[C20] * _factor(C20) * gamma * (1 + beta) / (4 * beta - 2 * gamma * (1 - beta))
    return c22 / _factor(C22)


def _not_felt(word: str) -> InputError:
    remedy = 'k2 needs the interior "ephemeris"; a coefficient, a torque degree that reaches it.'
    return InputError(f"{word} has no effect on the chosen model", remedy)
