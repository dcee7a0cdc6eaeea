"""The Bernoulli and Categorical families: columns whose values are levels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import betaln, xlog1py, xlogy
from scipy import special

from bayesmix._data.cells import Level, binary_levels, find_levels
from bayesmix._data.distinct import truth_of
from bayesmix._data.profile import Profile
from bayesmix._errors import DataError, ModelError
from bayesmix._limits import MAX_LEVELS
from bayesmix._model import random
from bayesmix._model.arguments import as_vector
from bayesmix._model.block import Block, Sites
from bayesmix._model.family import Family
from bayesmix._model.kernel import Density, Score, Update, excess, linear_scorer, pytree, safe_log
from bayesmix._model.priors import Beta, Dirichlet
from bayesmix._types import Arrays, Floats

Levels = tuple[tuple[Level, ...], ...]


@dataclass(frozen=True, repr=False)
class Bernoulli(Family):
    """Two-valued columns: p(x) = q^x (1 - q)^(1 - x), with a `Beta` prior.

    `probability` (component, column) is q, the chance of the second level: 1, true, yes, or the
    later in sorted order. `levels` gives the two values, for all columns or for each.

    >>> Bernoulli(levels=["n", "y"], prior=Beta(1, 1))
    Bernoulli(prior=Beta(a=1, b=1), levels=[['n', 'y']])
    """

    _: KW_ONLY
    levels: Any = None

    def __post_init__(self) -> None:
        self._require_prior(Beta)
        super().__post_init__()
        self._settle(levels=_declared_levels(self.levels))
        if self.levels and any(len(pair) != 2 for pair in self.levels):
            raise ModelError("Bernoulli levels must be two values. For more, use Categorical.")

    def default_prior(self, percentiles: Floats) -> Beta:
        # One row's worth, which keeps the mode off 0 and 1.
        return Beta(1.5, 1.5)

    def statistics(self, x: Array) -> Sequence[Array]:
        return x, 1 - x

    def coefficients(self, params: Arrays) -> Sequence[Array]:
        return jnp.log(params["probability"]), jnp.log1p(-params["probability"])

    def mode(self, prior: Arrays | None, totals: Sequence[Array]) -> Arrays:
        yes, no = totals
        if prior is None:
            return {"probability": yes / (yes + no)}
        yes, no = excess(prior["a"], yes, 1.0), excess(prior["b"], no, 1.0)
        # Rounding up to 1 would make the prior density 0 or infinite.
        ceiling = jnp.where(prior["b"] == 1, 1.0, 1 - 1e-15)
        return {"probability": jnp.minimum(yes / (yes + no), ceiling)}

    def draw(self, key: Array, prior: Arrays, totals: Sequence[Array]) -> Arrays:
        log_q, _ = random.log_beta(key, prior["a"] + totals[0], prior["b"] + totals[1])
        return {"probability": jnp.exp(log_q)}

    def log_prior(self, prior: Arrays, params: Arrays) -> Array:
        a, b, q = prior["a"], prior["b"], params["probability"]
        return xlogy(a - 1, q) + xlog1py(b - 1, -q) - betaln(a, b)

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return np.asarray(rng.random(params["probability"].shape) < params["probability"], float)

    def moments(self, params: Arrays) -> tuple[Floats, Floats]:
        return params["probability"], params["probability"] * (1 - params["probability"])

    def numpyro_prior(self, prior: Arrays) -> dict[str, Any]:
        from numpyro import distributions

        return {"probability": distributions.Beta(prior["a"], prior["b"])}

    @property
    def _formulas(self) -> Family:
        return replace(self, columns=None, prior=None, name=None, levels=None)

    @property
    def _levels(self) -> Levels:
        return tuple(self.levels)

    def _with_columns(self, frame: pd.DataFrame) -> Self:
        levels = _levels_for(frame, self.levels, _two_levels)
        return replace(self, columns=tuple(frame.columns), levels=levels)

    def _predict_cells(
        self, params: Arrays, shares: Floats, cells: Floats
    ) -> tuple[Floats, Floats]:
        chance = shares.T @ params["probability"]
        return (chance > 0.5).astype(float), np.minimum(chance, 1 - chance)


@dataclass(frozen=True, repr=False)
class Categorical(Block):
    """Columns of text or codes: p(x = l) = q_l, with a `Dirichlet` prior on each column's q.

    `probability` is (component, level), and its levels are named "column=value". `levels` lists
    the values, for all columns or for each; by default they are the ones in the data.

    >>> Categorical(["island", "sex"], prior=Dirichlet(1))
    Categorical(columns=['island', 'sex'], prior=Dirichlet(concentration=1))
    """

    _: KW_ONLY
    levels: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_prior(Dirichlet)
        self._settle(levels=_declared_levels(self.levels))

    @property
    def _levels(self) -> Levels:
        return tuple(self.levels)

    @property
    def _sizes(self) -> list[int]:
        return [len(levels) for levels in self.levels]

    def _by_column(self, probability: Any) -> list[Any]:
        ends = np.cumsum([0, *self._sizes])
        return [probability[..., a:b] for a, b in pairwise(ends)]

    def _concentrations(self) -> list[Floats]:
        given = self.prior.concentration
        nested = isinstance(given, tuple) and any(isinstance(part, tuple) for part in given)
        if nested and len(given) != len(self.columns):
            raise ModelError(
                f"Dirichlet concentration has {len(given)} lists for {len(self.columns)} columns. "
                "Give one list for each column, or one number."
            )
        parts = given if nested else [given] * len(self.columns)
        return [
            as_vector(part, size, "Dirichlet concentration", f"levels in column {name!r}")
            for part, size, name in zip(parts, self._sizes, self.columns, strict=True)
        ]

    def _with_columns(self, frame: pd.DataFrame) -> Self:
        # An empty column still needs a level to be missing from.
        levels = _levels_for(frame, self.levels, lambda column: find_levels(column) or (0,))
        return replace(self, columns=tuple(frame.columns), levels=levels)

    def _default_prior(self, profile: Profile, k: int) -> Dirichlet:
        # One row's worth, spread over the levels, which keeps the mode off 0.
        return Dirichlet([[1 + 1 / size] * size for size in self._sizes])

    def _column_of_level(self) -> Any:
        return np.repeat(np.arange(len(self.columns)), self._sizes)

    def _density(self, holes: int, centre: Floats | None) -> Density:
        codes = np.concatenate([np.arange(size, dtype=float) for size in self._sizes])
        return _LevelDensity(self._column_of_level(), codes)

    def _update(self) -> Update:
        parts = self._concentrations()
        normalizer = sum(special.gammaln(a.sum()) - special.gammaln(a).sum() for a in parts)
        return _LevelUpdate(self._column_of_level(), np.concatenate(parts), np.float64(normalizer))

    def _initial(self, profile: Profile, k: int) -> Arrays:
        return {"probability": np.tile(1 / np.repeat(self._sizes, self._sizes), (k, 1))}

    def _embed(self, cells: Floats) -> Floats:
        # Rare levels say little about distance, and a thousand indicators would be slow.
        indicators = []
        for column, size in zip(cells.T, self._sizes, strict=True):
            counts = np.bincount(column[column == column].astype(int), minlength=size)
            common = np.argsort(-counts, kind="stable")[:20]
            indicators.append(
                np.where(np.isnan(column)[:, None], np.nan, column[:, None] == common)
            )
        return np.hstack(indicators)

    def _parameter_names(self) -> list[str]:
        return ["probability"]

    def _n_parameters(self, k: int) -> int:
        return k * (sum(self._sizes) - len(self.columns))

    def _dimensions(self, variable: str) -> tuple[str, ...]:
        return ("level",)

    def _coordinates(self) -> dict[str, list[Any]]:
        pairs = zip(self.columns, self.levels, strict=True)
        return {"level": [f"{name}={level}" for name, levels in pairs for level in levels]}

    def _simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        parts = self._by_column(params["probability"])
        codes = [(q.cumsum(axis=1)[:, :-1] <= rng.random((len(q), 1))).sum(axis=1) for q in parts]
        return np.stack(codes, axis=1).astype(float)

    def _predict_cells(
        self, params: Arrays, shares: Floats, cells: Floats
    ) -> tuple[Floats, Floats]:
        chances = self._by_column(shares.T @ params["probability"])
        best = np.stack([chance.argmax(axis=1) for chance in chances], axis=1)
        return best.astype(float), 1 - np.stack([chance.max(axis=1) for chance in chances], axis=1)

    def _sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro
        from numpyro import distributions

        parts, log_density = [], jnp.zeros((len(cells), k))
        for number, (a, column) in enumerate(zip(self._concentrations(), cells.T, strict=True)):
            prior = distributions.Dirichlet(jnp.asarray(a)).expand((k,)).to_event(1)
            parts.append(numpyro.sample(f"{prefix}probability_{number}", prior))
            chosen = jnp.log(parts[-1]).T[np.nan_to_num(column).astype(int)]
            log_density += jnp.where(np.isnan(column)[:, None], 0.0, chosen)
        probability = numpyro.deterministic(prefix + "probability", jnp.concatenate(parts, axis=1))
        return Sites({"probability": probability}, log_density)

    def _site_values(self, params: Arrays) -> Arrays:
        parts = self._by_column(params["probability"])
        return {f"probability_{number}": part for number, part in enumerate(parts)}


def _two_levels(column: pd.Series) -> tuple[Level, ...]:
    """A constant column is only worth a warning, so it gets a level for what never occurs."""
    found = find_levels(column)
    if len(found) == 1 and truth_of(found[0]) is None:
        return found[0], f"not {found[0]}"
    return binary_levels(column)


def _declared_levels(levels: Any) -> Levels | None:
    if levels is None:
        return None
    lists = list(levels) if _is_list(levels) else []
    if not all(map(_is_list, lists)):
        lists = [lists]
    plain = tuple(tuple(v.item() if hasattr(v, "item") else v for v in part) for part in lists)
    if not plain or not all(
        part and all(isinstance(v, Level) and v == v for v in part) and len(set(part)) == len(part)
        for part in plain
    ):
        raise ModelError(
            f"levels must be a list of distinct values, or one for each column, not {levels!r}."
        )
    return plain


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | dict | set)


def _levels_for(
    frame: pd.DataFrame, declared: Levels | None, find: Callable[[pd.Series], tuple[Level, ...]]
) -> Levels:
    if declared is not None and len(declared) not in (1, frame.shape[1]):
        raise ModelError(
            f"levels has {len(declared)} lists for {frame.shape[1]} columns. "
            "Give one list for each column, or one for all."
        )
    if declared is None:
        levels = tuple(find(frame[name]) for name in frame.columns)
    else:
        levels = declared * (frame.shape[1] // len(declared))
    for name, values in zip(frame.columns, levels, strict=True):
        if len(values) > MAX_LEVELS:
            raise DataError(
                f"Column {name!r} has {len(values):,} levels, over the limit of {MAX_LEVELS:,}. "
                "Leave it out, merge its rare levels, or model it as a number."
            )
    return levels


@pytree
class _LevelDensity(Density):
    """The features are indicators, one for each level of each column. NaN matches none."""

    column: Any
    code: Any

    @property
    def n_features(self) -> int:
        return len(self.code)

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        return safe_log(params["probability"])

    def scorer(self, params: Arrays) -> Score:
        return linear_scorer(
            self.coefficients(params, params),
            lambda cells: (cells[self.column] == self.code[:, None]).astype(float),
        )

    def summarize(self, statistics: Array, about: Arrays) -> Array:
        return statistics


@pytree
class _LevelUpdate(Update):
    """q | counts ~ Dirichlet(concentration + counts), column by column."""

    column: Any
    concentration: Any
    log_normalizer: Any

    def _over_column(self, reduce: Callable[..., Array], values: Array) -> Array:
        return reduce(values.T, self.column, len(self.column))[self.column].T

    def _normalized(self, mass: Array) -> Arrays:
        return {"probability": mass / self._over_column(jax.ops.segment_sum, mass)}

    def mode(self, summary: Any, params: Arrays, active: Array, strength: Array) -> Arrays:
        return self._normalized(excess(self.concentration, summary, strength))

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        logs = random.log_gamma(key, self.concentration + summary)
        return self._normalized(jnp.exp(logs - self._over_column(jax.ops.segment_max, logs)))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        each = xlogy(self.concentration - 1, params["probability"]).sum(axis=1)
        return jnp.where(active, each + self.log_normalizer, 0.0).sum()
