"""Harmonic analysis of the difference between two solutions for the librations.

The terms that a series has are fitted first. The rest is searched line by line: the strongest peak
of the spectrum is refined, named if a simple argument explains it as well, and taken out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, product, repeat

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

#: In each angle: the most lines that are sought, and the most of a series' own that are fitted.
MOST_LINES, MOST_OWN_LINES = 16, 150

# A line is left out if it would multiply any line's error by more than this. A series' term of
# under two cycles is known to exist, and is allowed more.
_INFLATION, _SLOW_INFLATION = 2.0, 10.0
# A name must explain this share of what the best frequency does. A drift or a wrong coefficient is
# likelier than a new term, and needs less.
_GOOD_NAME, _GOOD_OWN_NAME = 0.9, 0.5
# A slow term is not blamed for an error of more than this many times its own size.
_PLAUSIBLE = 2.0
_DE430_BETA, _DE430_GAMMA = 6.310213e-4, 2.277317e-4
_SIGNIFICANCE, _DYNAMIC_RANGE, _ROUNDING = 5.0, 1e-3, 1e-6 * ARCSEC


@dataclass(frozen=True)
class _Line:
    kind: str  # constant, drift, series, delaunay, free or unnamed
    argument: Argument = field(default_factory=Argument)
    label: str = ""
    size: float = 0.0  # its amplitude in the series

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
        modes = _free_lines(free, angle)
        own = _own_lines(series, angle)
        search = _Search(t, values)
        search.run(own, modes)
        for line, parts, sigma in search.solve():
            terms += _terms(angle, line, parts, search)
            rivals = search.rivals(line, [*own, *modes])
            rows.append(_row(angle, line, parts, sigma, rivals))
        for line in own:
            if line not in search.lines:
                rivals = search.rivals(line, search.lines)
                rows.append(_row(angle, line, np.full(2, np.nan), np.nan, rivals))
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
        self.own: set[Argument] = set()
        self.basis = np.empty((len(t), 0))
        # From the basis to the lines' coefficients, and the greatest norm allowed to each row.
        self.inverse, self.limits = np.empty((0, 0)), np.empty(0)
        self.residual = values.copy()
        self.strongest = 0.0

    def run(self, own: list[_Line], modes: list[_Line]) -> None:
        """Take up the series' terms, the significant lines beside them, and the free librations."""
        self.own = {line.argument for line in own}
        self.take(_Line("constant"))
        if not self.duration:
            return
        # A term of under two cycles would soak up any slow error, so it must earn its place.
        own = own[:MOST_OWN_LINES]
        slow = [line for line in own if self.cycles(line) < 2]
        for line in own:
            if line not in slow:
                self.take(line)
        for _ in range(MOST_LINES):
            if not self.take_strongest(slow, modes):
                break
        for line in (*slow, *modes):
            if self.cycles(line) > 1:
                self.take(line)

    def cycles(self, line: _Line) -> float:
        return line.frequency * self.duration / (2 * np.pi)

    def columns(self, line: _Line) -> Floats:
        """The line's sine and cosine, or the one column of a constant or of a drift."""
        if line.kind == "constant":
            return np.ones((len(self.seconds), 1))
        if line.kind == "drift":
            return (self.seconds[:, None] - self.middle) / self.duration
        phase = line.argument.at(self.seconds, self.fundamental)
        return np.column_stack([np.sin(phase), np.cos(phase)])

    def trial(self, line: _Line) -> tuple[Floats, Floats, Floats] | None:
        """The line's new basis vectors, and `inverse` and `limits` with it, if it may be added."""
        known = line.kind in ("constant", "drift", "series")
        if not known and self.cycles(line) < 1:
            return None  # no period can be claimed from part of a cycle
        columns = self.columns(line)
        shared = self.basis.T @ columns
        new, triangle = np.linalg.qr(columns - self.basis @ shared)
        size = np.linalg.norm(columns) / np.sqrt(columns.shape[1])
        # Half the samples are kept spare, so that the sigmas mean something.
        crowded = bool(self.lines) and 2 * len(shared) + 4 > len(self.values)
        if crowded or np.abs(np.diag(triangle)).min() <= 1e-6 * size:
            return None
        own = np.linalg.inv(triangle)
        inverse = np.block([[self.inverse, -self.inverse @ shared @ own], [0 * shared.T, own]])
        slow = known and self.cycles(line) < 2
        limits = np.append(
            self.limits, [(_SLOW_INFLATION if slow else _INFLATION) / size] * len(own)
        )
        if (np.linalg.norm(inverse, axis=1) > limits).any():
            return None
        correction = np.linalg.norm(own @ (self.residual @ new))
        if line.kind == "series" and self.cycles(line) < 2 and correction > _PLAUSIBLE * line.size:
            return None
        return new, inverse, limits

    def gain(self, line: _Line) -> float:
        """The fall in the sum of squares that the line would bring."""
        trial = self.trial(line)
        return float(np.sum((self.residual @ trial[0]) ** 2)) if trial else 0.0

    def take(self, line: _Line) -> bool:
        if (trial := self.trial(line)) is None:
            return False
        new, self.inverse, self.limits = trial
        self.lines.append(line)
        self.basis = np.column_stack([self.basis, new])
        self.residual = self.residual - new @ (self.residual @ new)
        return True

    def take_strongest(self, own: list[_Line], modes: list[_Line]) -> bool:
        """Add the line that explains most, by its simplest name; False if none is significant."""
        peaks = [self._refined(frequency) for frequency in self._peaks()]
        drift, known = _Line("drift", label="drift"), sorted(own, key=self.gain, reverse=True)[:1]
        best = max([*peaks, drift, *known], key=self.gain)
        gain = self.gain(best)
        amplitude = np.sqrt(2 * gain / len(self.values))
        self.strongest = max(self.strongest, amplitude)
        faint = amplitude < max(_DYNAMIC_RANGE * self.strongest, _ROUNDING)
        if faint or gain <= _SIGNIFICANCE**2 * np.mean(self.residual**2):
            return False
        others = (line for line in self._names(best, modes) if line.argument not in self.own)
        names = chain(
            [(line, _GOOD_OWN_NAME) for line in (*known, drift)], zip(others, repeat(_GOOD_NAME))
        )
        chosen = next((line for line, share in names if self.gain(line) >= share * gain), best)
        return self.take(chosen)

    def rivals(self, line: _Line, others: list[_Line]) -> str:
        """The names of those that drift from this line by less than a cycle over the span."""
        near = (
            other.name
            for other in others
            if abs(line.frequency - other.frequency) * self.duration < 2 * np.pi
        )
        return "; ".join(name for name in near if name != line.name) if line.frequency else ""

    def solve(self) -> Iterator[tuple[_Line, Floats, float]]:
        """Each line with its coefficients from a joint fit, and their largest sigma."""
        parts = self.inverse @ (self.values @ self.basis)
        variance = self.residual @ self.residual / max(len(self.values) - len(parts), 1)
        sigmas = np.sqrt(variance) * np.linalg.norm(self.inverse, axis=1)
        end = 0
        for line in self.lines:
            start, end = end, end + (2 if line.frequency else 1)
            yield line, parts[start:end], float(sigmas[start:end].max())

    def _peaks(self) -> Floats:
        """The spectrum's three highest peaks. Uneven times go to the nearest of a fine grid."""
        spacing = float(np.median(np.diff(np.sort(self.seconds))))
        step = max(spacing, self.duration / 2**18) / 4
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


def _own_lines(series: LibrationSeries | None, angle: str) -> list[_Line]:
    """The series' periodic arguments in this angle, the largest first."""
    sizes: dict[Argument, float] = {}
    for term in series.terms if series else ():
        if term.angle == angle and _Line("series", term.argument).frequency:
            sizes[term.argument] = float(np.hypot(sizes.get(term.argument, 0.0), term.amplitude))
    lines = [_Line("series", argument, size=size) for argument, size in sizes.items()]
    return sorted(lines, key=lambda line: -line.size)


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


def _row(angle: str, line: _Line, parts: Floats, sigma: float, rivals: str) -> dict[str, object]:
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
        "series_arcsec": line.size / ARCSEC,
        "confusable_with": rivals,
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
