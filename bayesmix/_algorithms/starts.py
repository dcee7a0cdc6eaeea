"""Starting points. Each is a guess at some rows' components, so it suits every family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import distance

from bayesmix._algorithms.init import Start, steps_to_fit
from bayesmix._algorithms.lines import Line, along_lines
from bayesmix._algorithms.lloyd import nearest, seed_centers, side_by_side
from bayesmix._data.encoding import UNLABELLED, Encoded, some_positions
from bayesmix._engine.rows import LocalRows
from bayesmix._errors import ModelError, suggestion
from bayesmix._model.binding import Binding
from bayesmix._model.mixture import Mixture, fixed_names
from bayesmix._model.structure import max_components, on_rows, prior_sizes
from bayesmix._types import Floats, Integers

_MOST_WHITENED = 200  # columns, set by hand: whitening costs their cube
_MOST_REMEMBERED = 2**22  # labels
_NEIGHBOUR, _MOST_NEIGHBOURS = 8, 1000  # which of how many is measured to, set by hand


@dataclass(frozen=True)
class Geometry:
    """The sample as points, free of the columns' units, and of k and the structure."""

    model: Mixture
    n_classes: int
    sample: Encoded
    in_own_order: bool = False  # so that a seed picks the same columns, however they are listed
    _points: Floats | None = None  # `scaled`, if it is known already
    _guesses: dict[tuple[Any, ...], Integers] = field(default_factory=dict)

    @staticmethod
    def of(binding: Binding, sample: Encoded) -> "Geometry":
        return Geometry(binding.declared, len(binding.classes), sample)

    def guesses(self, method: str | None, seed: int, k: int, numbers: Sequence[int]) -> Integers:
        """(starts, rows): the labels of the starts with these `numbers`."""
        known = {n: self._guesses.get((method, seed, k, n)) for n in numbers}
        new = [n for n in numbers if known[n] is None]
        rngs = [np.random.default_rng([seed, n]) for n in new]
        made = _made([self._kind(method, k, n) for n in new], rngs, self, k)
        for n, labels in zip(new, made, strict=True):
            known[n] = own = labels.astype(np.int16)
            if len(self._guesses) * len(own) <= _MOST_REMEMBERED:
                self._guesses[method, seed, k, n] = own
        return np.array([known[n] for n in numbers])

    def _kind(self, method: str | None, k: int, number: int) -> "Guess":
        kinds = METHODS[method] if method else _WITH_LINES if self.regressions else _MIXED
        if fixed_names(self.model) or self.model.noise:
            return partial(_around_the_unlike, kinds[number % len(kinds)])
        if method is None and number == 0 and self.n_classes == k:
            return _known_labels
        return kinds[number % len(kinds)]

    @cached_property
    def scaled(self) -> Floats:
        """Missing cells sit at the mean, for the purpose of a first guess only."""
        if self._points is not None:
            return self._points
        parts = []
        for block, cells in on_rows(self.model, self.sample):
            points = self._by_unit(block.embed(cells))
            seen = np.isfinite(points)
            mean = np.where(seen, points, 0.0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
            centred = np.where(seen, points - mean, 0.0)
            spread = np.sqrt((centred**2).mean(axis=0))
            spread = np.full_like(spread, spread.max()) if block.needs_totals else spread
            # A rare level would dominate if it were scaled by its own small spread.
            parts.append(centred / (0.5 if block.is_discrete else np.where(spread > 0, spread, 1)))
        points = np.hstack(parts)
        if self.in_own_order:
            marks = np.abs(np.sin(np.arange(len(points))) @ points)
            points = points[:, np.argsort(marks, kind="stable")]
        return np.ascontiguousarray(points)

    def _by_unit(self, points: Floats) -> Floats:
        """Each row stands where its unit does on average."""
        if (units := self.sample.units) is None:
            return points
        is_seen = np.isfinite(points.T)
        sums = units.totals(np.where(is_seen, points.T, 0.0))
        with np.errstate(invalid="ignore"):
            means = np.divide(sums, units.totals(is_seen.astype(float)))
        return np.asarray(means.T[units.of_row])

    @cached_property
    def regressions(self) -> list[Line]:
        """For each column that has slopes of its own in each cluster."""
        return [
            Line.of(block.design.matrix(block.covariates), values)
            for block, cells in on_rows(self.model, self.sample)
            if block.design.given
            for values in block.linearised(cells).T
        ]

    @cached_property
    def crowding(self) -> Floats:
        """(rows,): the share of the rows that have nearer neighbours (Byers and Raftery 1998)."""
        points = self.scaled
        others = points[some_positions(len(points), _MOST_NEIGHBOURS)]
        parts = np.array_split(points, 1 + len(points) // _MOST_NEIGHBOURS)
        place = min(_NEIGHBOUR, len(others) - 1)
        each = (np.partition(distance.cdist(own, others), place)[:, place] for own in parts)
        return np.asarray(np.concatenate([*each]).argsort().argsort() / len(points))

    @cached_property
    def whitened(self) -> Floats:
        """Without correlation too, so that long thin clusters are not cut across."""
        if self.scaled.shape[1] > _MOST_WHITENED:
            return self.scaled
        values, vectors = np.linalg.eigh(self.scaled.T @ self.scaled)
        return np.asarray(self.scaled @ (vectors / np.sqrt(np.maximum(values, 1e-9))))


# From a generator, the points and k, to a component for each row, or UNLABELLED to leave it out.
Guess = Callable[[np.random.Generator, Geometry, int], Integers]


@dataclass(frozen=True)
class _KMeans:
    """A guess by a few steps of k-means, on some view of the points."""

    view: Callable[[np.random.Generator, Geometry], Floats]

    def __call__(self, rng: np.random.Generator, geometry: Geometry, k: int) -> Integers:
        return _made([self], [rng], geometry, k)[0]


def _made(
    kinds: Sequence[Guess], rngs: Sequence[np.random.Generator], geometry: Geometry, k: int
) -> list[Integers]:
    """A guess of each kind. Those by k-means are made together."""
    views = {n: own.view(rngs[n], geometry) for n, own in enumerate(kinds) if type(own) is _KMeans}
    weights, labels = geometry.sample.frequencies, {}
    if views:
        seeds = [seed_centers(rngs[n], points, weights, k) for n, points in views.items()]
        found = side_by_side([*views.values()], weights, seeds, max_iter=10)
        labels = dict(zip(views, found, strict=True))
    return [labels[n] if n in labels else own(rngs[n], geometry, k) for n, own in enumerate(kinds)]


def _few_columns(rng: np.random.Generator, geometry: Geometry) -> Floats:
    """Shows clusters that a column or two carry and the others drown."""
    width = geometry.scaled.shape[1]
    columns = rng.choice(width, rng.integers(1, int(np.sqrt(width)) + 1), replace=False)
    return geometry.scaled[:, columns]


_kmeans = _KMeans(lambda rng, geometry: geometry.scaled)
_kmeans_whitened = _KMeans(lambda rng, geometry: geometry.whitened)
_kmeans_on_few_columns = _KMeans(_few_columns)


def _random_rows(rng: np.random.Generator, geometry: Geometry, k: int) -> Integers:
    points = geometry.scaled
    return nearest(points, points[rng.choice(len(points), k, replace=len(points) < k)])[0]


def _random_parameters(rng: np.random.Generator, geometry: Geometry, k: int) -> Integers:
    """A handful of random rows for each component: their estimates are random parameters."""
    n_rows, width = geometry.scaled.shape
    firsts = np.flatnonzero(geometry.sample.unit_frequencies)
    chosen = firsts[rng.permutation(len(firsts))[: k * (width + 3)]]
    labels = np.full(n_rows, UNLABELLED)
    labels[chosen] = np.arange(len(chosen)) % k
    return labels


def _along_lines(rng: np.random.Generator, geometry: Geometry, k: int) -> Integers:
    line = geometry.regressions[rng.integers(len(geometry.regressions))]
    return along_lines(rng, line, geometry.sample.units, k)


def _around_the_unlike(
    kind: Guess, rng: np.random.Generator, geometry: Geometry, k: int
) -> Integers:
    """The noise, which is last, takes the loneliest rows. A fixed component takes a cluster of the
    others, or else some of all of them, since a null often lies among its alternatives."""
    model, n_rows = geometry.model, len(geometry.sample)
    n_fixed, n_clusters = len(fixed_names(model)), k - bool(model.noise)
    is_noise = geometry.crowding > rng.uniform(0.5, 0.98) if model.noise else np.zeros(n_rows, bool)
    if (is_kept := ~is_noise & (geometry.sample.frequencies > 0)).any() and model.noise:
        sample = replace(geometry.sample, weights=geometry.sample.frequencies * is_kept)
        geometry = replace(geometry, sample=sample, _points=geometry.scaled)
    if n_fixed in (0, n_clusters) or rng.random() < 0.5:
        labels = np.append(rng.permutation(n_clusters), UNLABELLED)[kind(rng, geometry, n_clusters)]
    else:
        labels = kind(rng, geometry, n_clusters - n_fixed)
        is_free = (labels == UNLABELLED) | (rng.random(n_rows) < rng.uniform(0.1, 0.9))
        free = np.where(labels == UNLABELLED, UNLABELLED, labels + n_fixed)
        labels = np.where(is_free, free, rng.integers(n_fixed, size=n_rows))
    is_used = rng.random(n_rows) < np.mean(labels != UNLABELLED)
    return np.asarray(np.where(is_noise, np.where(is_used, n_clusters, UNLABELLED), labels))


def _known_labels(rng: np.random.Generator, geometry: Geometry, k: int) -> Integers:
    return np.array(geometry.sample.classes)


METHODS: dict[str, Sequence[Guess]] = {
    "kmeans": (_kmeans, _kmeans_whitened, _kmeans, _kmeans_on_few_columns),
    "random_rows": (_random_rows,),
    "random_parameters": (_random_parameters,),
}
_MIXED = (
    _kmeans,
    _kmeans_whitened,
    _random_rows,
    _kmeans,
    _random_parameters,
    _kmeans_on_few_columns,
)
_WITH_LINES = (
    _kmeans,
    _along_lines,
    _kmeans_on_few_columns,
    _along_lines,
    _random_parameters,
    _along_lines,
)
N_KINDS = len(_MIXED)


def labelled_start(
    binding: Binding, sample: Encoded, rows: LocalRows, guesses: Integers, k: int, runs: int = 1
) -> Start:
    """The sample's `rows` under each of some (starts, rows) of labels, for so many runs. A row
    that is left without a label has no weight."""
    labels = _renumbered(guesses, sample, binding, k)
    labels = np.where(sample.classes == UNLABELLED, labels, sample.classes)
    labels = labels[np.minimum(np.arange(runs), len(labels) - 1) if runs > 1 else 0]
    weights = np.where(labels == UNLABELLED, 0.0, sample.unit_frequencies)
    # At first, missing cells are expected to lie in the middle of the table.
    steps = max(steps_to_fit(binding), 2 * any(binding.most_missing))
    return Start(binding.initial, rows.annotated(labels, weights), steps)


def _renumbered(guesses: Integers, sample: Encoded, binding: Binding, k: int) -> Integers:
    """First to agree with known classes, and then so that sizes suit the prior."""
    renumbered, frequencies = np.empty(guesses.shape, np.int32), sample.unit_frequencies
    first, last = len(fixed_names(binding.model)), k - bool(binding.model.noise)
    places = np.append(np.arange(k), UNLABELLED)
    places[last:k] = max_components(binding.model) - 1  # the noise
    expected = prior_sizes(binding.declared)[:k] * (1 - 1e-6 * np.arange(k))
    expected, alike = expected / expected.sum(), slice(first, last)
    for labels, new in zip(guesses, renumbered, strict=True):
        used = labels != UNLABELLED
        sizes = np.bincount(labels[used], frequencies[used], k)
        fit = sizes[:, None] / sizes.sum() * expected
        if binding.classes:
            known = used & (sample.classes != UNLABELLED)
            np.add.at(fit, (labels[known], sample.classes[known]), 1)
        places[alike] = first + linear_sum_assignment(fit[alike, alike], maximize=True)[1]
        new[:] = places[labels]
    return renumbered


def method_of(init: object) -> str | None:
    if isinstance(init, str) and init not in METHODS:
        raise ModelError(f"init {init!r} is not a starting method. {suggestion(init, METHODS)}")
    return init if isinstance(init, str) else None
