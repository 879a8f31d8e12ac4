"""Harmonic analysis of the difference between two solutions for the librations.

The terms that a series has are fitted first. The rest is searched line by line: the strongest peak
of the spectrum is refined, named if a simple argument explains it as well, and taken out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from selenodesy._arrays import Floats, Ints
from selenodesy.astro.constants import ARCSEC, DAY
from selenodesy.astro.time import Time
from selenodesy.dynamics.cassini import CENTURY, argument_rates, arguments
from selenodesy.dynamics.series import ANGLES, Argument, LibrationSeries, Term

COLUMNS = [
    "angle", "argument", "kind", "period_days", "amplitude_arcsec", "sigma_arcsec", "sin_arcsec",
    "cos_arcsec", "series_arcsec", "confusable_with",
]  # fmt: skip

#: The most lines that are sought in each angle, beyond those of the series.
MOST_LINES = 16

# How much of a line must be left by those before it for it to be fitted. A series' own term is
# known to exist, so it needs less.
_DISTINCT, _DISTINCT_IF_KNOWN = 0.5, 0.1
# A name must explain this share of what the best frequency does.
_GOOD_NAME = 0.9
_DE430_BETA, _DE430_GAMMA = 6.310213e-4, 2.277317e-4
_SIGNIFICANCE, _DYNAMIC_RANGE, _ROUNDING = 5.0, 1e-3, 1e-6 * ARCSEC


@dataclass(frozen=True)
class _Line:
    kind: str  # constant, drift, series, delaunay, free or unnamed
    argument: Argument = field(default_factory=Argument)
    label: str = ""

    @property
    def frequency(self) -> float:
        return abs(float(_rates() @ self.argument.multipliers) + self.argument.frequency)

    @property
    def name(self) -> str:
        return self.label or self.argument.name


@dataclass(frozen=True)
class Harmonics:
    """The lines found, strongest first in each angle, and the same as terms to add to a series."""

    table: pd.DataFrame
    terms: tuple[Term, ...]
    remaining_rms_arcsec: dict[str, float]

    @property
    def worst_term(self) -> dict[str, object] | None:
        """The series' own term that needs the largest correction."""
        own = self.table[self.table["kind"] == "series"].dropna(subset="amplitude_arcsec")
        if own.empty:
            return None
        row = own.iloc[int(np.argmax(own["amplitude_arcsec"]))]
        keys = ("angle", "argument", "amplitude_arcsec", "sigma_arcsec", "confusable_with")
        return {key: row[key] for key in keys}

    def corrected(self, series: LibrationSeries) -> LibrationSeries:
        """The series with these terms merged into its own."""
        merged: dict[tuple[str, str, Argument], Term] = {}
        for term in (*series.terms, *self.terms):
            key = term.angle, term.trig, term.argument
            before = merged.get(key, replace(term, amplitude=0.0, rate=0.0))
            merged[key] = replace(
                term, amplitude=before.amplitude + term.amplitude, rate=before.rate + term.rate
            )
        return replace(series, terms=tuple(merged.values()))


def free_periods(beta: float = _DE430_BETA, gamma: float = _DE430_GAMMA) -> dict[str, float]:
    """Periods in days of the three free librations, each as seen in tau, or in I sigma and rho.

    They are DE430's (Yang et al. 2017, RAA 17, 127), scaled to this figure by the linear theory.
    """
    node = 1 / 6798.4
    wobble = np.sqrt(abs(beta * (beta - gamma)) / (_DE430_BETA * (_DE430_BETA - _DE430_GAMMA)))
    return {
        "longitude": 1056.16 * np.sqrt(_DE430_GAMMA / abs(gamma)),
        "latitude": 1 / abs(node - (node - 1 / 8806.9) * beta / _DE430_BETA),
        "wobble": 27262.99 / wobble,
    }


def analyse(
    t: Time, excess: Floats, series: LibrationSeries | None, free: dict[str, float]
) -> Harmonics:
    """Resolve into lines the tau, I sigma and rho (n, 3) that a series lacks, in rad."""
    rows: list[dict[str, object]] = []
    terms: list[Term] = []
    remaining = {}
    for angle, values in zip(ANGLES, excess.T, strict=True):
        sizes = _own_amplitudes(series, angle)
        modes = _free_lines(free, angle)
        search = _Search(t, values)
        search.take(_Line("constant"), 0.0)
        own = [_Line("series", argument) for argument in sizes]
        # Where the span is too short for them all, those that explain most come first.
        likeliest = sorted(own, key=partial(search.gain, distinct=_DISTINCT_IF_KNOWN), reverse=True)
        unresolved = [line for line in likeliest if not search.take(line, _DISTINCT_IF_KNOWN)]
        for _ in range(MOST_LINES):
            if not search.take_strongest(modes):
                break
        for mode in modes:
            if mode.frequency * search.duration > np.pi:
                search.take(mode, _DISTINCT)
        for line, parts, sigma in search.solve():
            terms += _terms(angle, line, parts, search)
            rivals = [other.name for other in (*own, *modes) if search.confuses(line, other)]
            rows.append(
                _row(angle, line, parts, sigma)
                | {
                    "series_arcsec": sizes.get(line.argument, 0.0) / ARCSEC,
                    "confusable_with": "; ".join(rivals),
                }
            )
        for line in unresolved:
            rivals = [other.name for other in search.lines if search.confuses(line, other)]
            rows.append(
                _row(angle, line, np.full(2, np.nan), np.nan)
                | {
                    "series_arcsec": sizes[line.argument] / ARCSEC,
                    "confusable_with": "; ".join(rivals),
                }
            )
        remaining[angle] = float(np.sqrt(np.mean(search.residual**2)) / ARCSEC)
    table = pd.DataFrame(rows, columns=COLUMNS)
    order = np.lexsort((-table["amplitude_arcsec"].fillna(0), table["angle"].map(ANGLES.index)))
    return Harmonics(table.iloc[order].reset_index(drop=True), tuple(terms), remaining)


class _Search:
    """A least-squares fit that grows by one line at a time, on an orthonormal basis."""

    def __init__(self, t: Time, values: Floats) -> None:
        self.seconds, self.fundamental, self.values = t.seconds, arguments(t), values
        self.duration = float(np.ptp(self.seconds))
        self.middle = float(self.seconds.min() + self.duration / 2)
        self.lines: list[_Line] = []
        self.basis = np.empty((len(t), 0))
        self.residual = values.copy()
        self.strongest = 0.0
        self.spacing = max(float(np.median(np.diff(np.sort(self.seconds)))), self.duration / 2**18)

    def columns(self, line: _Line) -> Floats:
        """The line's sine and cosine, or the one column of a constant or of a drift."""
        if line.kind == "constant":
            return np.ones((len(self.seconds), 1))
        if line.kind == "drift":
            return (self.seconds[:, None] - self.middle) / self.duration
        phase = line.argument.at(self.seconds, self.fundamental)
        return np.column_stack([np.sin(phase), np.cos(phase)])

    def novelty(self, line: _Line) -> tuple[Floats, float]:
        """An orthonormal basis of what the line adds, and the least share of it that is new."""
        columns = self.columns(line)
        size = np.linalg.norm(columns) / np.sqrt(columns.shape[1])
        new, strengths, _ = np.linalg.svd(
            columns - self.basis @ (self.basis.T @ columns), full_matrices=False
        )
        return new, float(strengths[-1] / size) if size else 0.0

    def gain(self, line: _Line, distinct: float = _DISTINCT) -> float:
        """The fall in the sum of squares that the line would bring, if it is distinct."""
        new, share = self.novelty(line)
        return float(np.sum((self.residual @ new) ** 2)) if share >= distinct else 0.0

    def take(self, line: _Line, distinct: float) -> bool:
        new, share = self.novelty(line)
        # Half the samples are kept spare, so that the sigmas mean something.
        if share < distinct or (self.lines and 2 * self.basis.shape[1] + 4 > len(self.values)):
            return False
        self.lines.append(line)
        self.basis = np.column_stack([self.basis, new])
        self.residual = self.residual - new @ (self.residual @ new)
        return True

    def take_strongest(self, modes: list[_Line]) -> bool:
        """Add the line that explains most, by its simplest name; False if none is significant."""
        peaks = [self._refined(frequency) for frequency in self._peaks()]
        best = max([*peaks, _Line("drift", label="drift")], key=self.gain)
        gain = self.gain(best)
        amplitude = np.sqrt(2 * gain / len(self.values))
        self.strongest = max(self.strongest, amplitude)
        if gain <= _SIGNIFICANCE**2 * np.mean(self.residual**2) or amplitude < max(
            _DYNAMIC_RANGE * self.strongest, _ROUNDING
        ):
            return False
        named = (line for line in self._names(best, modes) if self.gain(line) >= _GOOD_NAME * gain)
        return self.take(next(named, best), _DISTINCT)

    def confuses(self, line: _Line, other: _Line) -> bool:
        """Whether the two drift apart by less than a cycle over the span."""
        apart = abs(line.frequency - other.frequency) * self.duration
        return line.name != other.name and line.frequency > 0 and apart < 2 * np.pi

    def solve(self) -> Iterator[tuple[_Line, Floats, float]]:
        """Each line with its coefficients from a joint fit, and their largest sigma."""
        blocks = [self.columns(line) for line in self.lines]
        inverse = np.linalg.inv(self.basis.T @ np.column_stack(blocks))
        parts = inverse @ (self.values @ self.basis)
        variance = self.residual @ self.residual / max(len(self.values) - len(parts), 1)
        sigmas = np.sqrt(variance) * np.linalg.norm(inverse, axis=1)
        cuts = np.cumsum([block.shape[1] for block in blocks])[:-1]
        for line, part, sigma in zip(
            self.lines, np.split(parts, cuts), np.split(sigmas, cuts), strict=True
        ):
            yield line, part, float(sigma.max())

    def _peaks(self) -> Floats:
        """The spectrum's three highest peaks. Uneven times go to the nearest of a fine grid."""
        step = self.spacing / 4
        bins = np.rint((self.seconds - self.seconds.min()) / step).astype(np.int64)
        size = 2 ** int(np.ceil(np.log2(4 * (bins.max() + 1))))
        power = np.abs(np.fft.rfft(np.bincount(bins, self.residual), size))[: size // 8]
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        return np.asarray(2 * np.pi * tops[np.argsort(-power[tops])[:3]] / (size * step))

    def _refined(self, frequency: float) -> _Line:
        def line(cycles: float) -> _Line:
            return _Line(
                "unnamed", Argument(frequency=abs(frequency + 2 * np.pi * cycles / self.duration))
            )

        best = minimize_scalar(
            lambda x: -self.gain(line(x)), bounds=(-0.5, 0.5), options={"xatol": 2e-3}
        )
        return line(float(best.x))

    def _names(self, found: _Line, modes: list[_Line]) -> Iterator[_Line]:
        """What a peak may be, the likeliest first."""
        yield _Line("drift", label="drift")
        reach = np.pi / self.duration
        for mode in modes:
            if abs(mode.frequency - found.frequency) < reach:
                yield mode
            # A free period is known only as well as the model, so the peak's own may stand for it.
            if abs(mode.frequency - found.frequency) < 0.01 * mode.argument.frequency:
                yield replace(mode, argument=found.argument)
        multipliers, frequencies = _delaunay()
        for index in np.flatnonzero(np.abs(frequencies - found.frequency) < reach)[:8]:
            yield _Line("delaunay", Argument(tuple(multipliers[index].tolist())))


def _own_amplitudes(series: LibrationSeries | None, angle: str) -> dict[Argument, float]:
    """The amplitude of each of the series' periodic arguments in this angle, the largest first."""
    sizes: dict[Argument, float] = {}
    for term in series.terms if series else ():
        if term.angle == angle and _Line("series", term.argument).frequency:
            sizes[term.argument] = float(np.hypot(sizes.get(term.argument, 0.0), term.amplitude))
    return dict(sorted(sizes.items(), key=lambda item: -item[1]))


def _free_lines(periods: dict[str, float], angle: str) -> list[_Line]:
    rate = {name: 2 * np.pi / (period * DAY) for name, period in periods.items()}
    if angle == "tau":
        return [_Line("free", Argument(frequency=rate["longitude"]), "free longitude")]
    # The wobble is an ellipse in the body, which turns at the rate of F under these two angles.
    monthly = Argument.parse("F")
    opposite = Argument.parse("-F")
    return [
        _Line("free", replace(monthly, frequency=rate["wobble"]), "F + free wobble"),
        _Line("free", replace(opposite, frequency=rate["wobble"]), "F - free wobble"),
        _Line("free", Argument(frequency=rate["latitude"]), "free latitude"),
    ]


def _row(angle: str, line: _Line, parts: Floats, sigma: float) -> dict[str, object]:
    sin, cos = parts if len(parts) == 2 else (0.0, parts[0])
    return {
        "angle": angle,
        "argument": line.name,
        "kind": line.kind,
        "period_days": 2 * np.pi / line.frequency / DAY if line.frequency else np.nan,
        "amplitude_arcsec": np.hypot(sin, cos) / ARCSEC,
        "sigma_arcsec": sigma / ARCSEC,
        "sin_arcsec": sin / ARCSEC,
        "cos_arcsec": cos / ARCSEC,
    }


def _terms(angle: str, line: _Line, parts: Floats, search: _Search) -> list[Term]:
    if line.kind == "constant":
        return [Term(angle, "cos", parts[0])]
    if line.kind == "drift":
        slope = parts[0] / search.duration
        return [Term(angle, "cos", -slope * search.middle, rate=slope * CENTURY)]
    return [
        Term(angle, "sin", parts[0], line.argument),
        Term(angle, "cos", parts[1], line.argument),
    ]


@cache
def _rates() -> Floats:
    return argument_rates()


@cache
def _delaunay() -> tuple[Ints, Floats]:
    """Combinations of l, l', F, D and Omega, the likeliest first, and their frequencies."""
    ranges = (range(5), range(-2, 3), range(-4, 5), range(-4, 5), range(-1, 2), [0], [0])
    combinations = np.array([row for row in product(*ranges) if row > (0,) * len(row)])
    anomaly, annual, latitude, elongation, node = np.abs(combinations[:, :5]).T
    # D'Alembert's rule: a term carries these powers of the eccentricities and the inclination.
    # Odd multiples of F and D need the small degree-3 and parallactic torques.
    order = anomaly + 1.5 * annual + 0.75 * latitude + 0.4 * elongation + 2.5 * node
    order += 1.0 * (latitude % 2) + 1.5 * (elongation % 2)
    likely = combinations[np.argsort(order, kind="stable")][: np.count_nonzero(order <= 7)]
    return likely, np.abs(likely @ _rates())
