"""The Categorical family: columns with any number of levels."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.special import gammaln, xlogy
from scipy import special

from bayesmix._contract.block import Block
from bayesmix._contract.distribution import Distribution, Layout, Sites, implements
from bayesmix._contract.parameters import Parameter, Simplex
from bayesmix._contract.term import IMPOSSIBLE, Batch, Exact, Linear, Term, excess
from bayesmix._data.cells import find_levels
from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError
from bayesmix._families.levels import declared_levels, levels_for
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree
from bayesmix._priors.arguments import as_vector
from bayesmix._priors.distributions import Dirichlet
from bayesmix._types import Arrays, Floats, Integers


@dataclass(frozen=True, repr=False)
class Categorical(Block):
    """A block of columns with a few levels each, such as regions or the answers to a survey.

        p(x = l) = q_l

    The columns are independent within a cluster, as in latent class analysis (Goodman 1974).
    Results have q as `probability` (component, level), whose levels are named "column=value".

    Args:
        columns: The names of its columns. By default, all that no other block takes.
        levels: One list of values for all the columns, or a list for each. By default, those that
            are in the data.
        prior: A `Dirichlet` on each column's q. Its concentration is 1 + 1 / levels by default.
        fixed: Components with names of their own, and the `probability` that each holds. They count
            in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Categorical(["island", "sex"], prior=bm.Dirichlet(1))
    Categorical(columns=['island', 'sex'], prior=Dirichlet(concentration=1))
    """

    _: KW_ONLY
    levels: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_prior(Dirichlet)
        self._settle(levels=declared_levels(self.levels))


@implements(Categorical)
class CategoricalDistribution(Distribution[Categorical]):
    is_discrete = True

    @property
    def _sizes(self) -> list[int]:
        return [len(levels) for levels in self.block.levels]

    def _by_column(self, probability: Any) -> list[Any]:
        ends = np.cumsum([0, *self._sizes])
        return [probability[..., a:b] for a, b in pairwise(ends)]

    def _concentrations(self) -> list[Floats]:
        given = self.block.prior.concentration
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

    def with_columns(self, frame: pd.DataFrame) -> Categorical:
        # An empty column still needs a level to be missing from.
        levels = levels_for(frame, self.block.levels, lambda column: find_levels(column) or (0,))
        return replace(self.block, columns=tuple(frame.columns), levels=levels)

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Dirichlet:
        # One row's worth, spread over the levels, which keeps the mode off 0.
        return Dirichlet([[1 + 1 / size] * size for size in self._sizes])

    def as_parameter(self, name: str, given: Any, where: str) -> Floats:
        """A list of probabilities for each column, or one list for all."""
        is_nested = isinstance(given, tuple) and isinstance(given[0], tuple)
        parts = given if is_nested else [given] * len(self.columns)
        if [np.size(own) for own in parts] != self._sizes:
            raise ModelError(
                f"{where} must have a probability for each level of each column. They have "
                f"{', '.join(map(str, self._sizes))} levels, which levels= can put in order."
            )
        return np.hstack(parts)

    def columns_along(self, axis: str) -> Integers:
        return np.repeat(np.arange(len(self.columns)), self._sizes)

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        codes = np.concatenate([np.arange(size, dtype=float) for size in self._sizes])
        if self.block.prior is None:
            return (Levels(self.columns_along("level"), codes, None, None),)
        parts = self._concentrations()
        normalizer = sum(special.gammaln(a.sum()) - special.gammaln(a).sum() for a in parts)
        return (Levels(self.columns_along("level"), codes, np.concatenate(parts), normalizer),)

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        total = np.zeros((len(params["probability"]), len(cells)))
        for chances, codes in zip(self._by_column(params["probability"]), cells.T, strict=True):
            seen = ~np.isnan(codes)
            total[:, seen] += np.log(chances)[:, codes[seen].astype(int)]
        return total

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {"probability": np.tile(1 / np.repeat(self._sizes, self._sizes), (k, 1))}

    def embed(self, cells: Floats) -> Floats:
        # Rare levels say little about distance, and a thousand indicators would be slow.
        indicators = []
        for column, size in zip(cells.T, self._sizes, strict=True):
            counts = np.bincount(column[column == column].astype(int), minlength=size)
            common = np.argsort(-counts, kind="stable")[:20]
            indicators.append(
                np.where(np.isnan(column)[:, None], np.nan, column[:, None] == common)
            )
        return np.hstack(indicators)

    def parameters(self) -> dict[str, Parameter]:
        support = Simplex(tuple(self._sizes))
        return {"probability": Parameter("probability", ("component", "level"), support)}

    def coordinates(self) -> dict[str, list[Any]]:
        pairs = zip(self.columns, self.block.levels, strict=True)
        return {"level": [f"{name}={level}" for name, levels in pairs for level in levels]}

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        parts = self._by_column(params["probability"])
        codes = [(q.cumsum(axis=1)[:, :-1] <= rng.random((len(q), 1))).sum(axis=1) for q in parts]
        return np.stack(codes, axis=1).astype(float)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        chances = self._by_column(z.T @ params["probability"])
        best = np.stack([chance.argmax(axis=1) for chance in chances], axis=1)
        return best.astype(float), 1 - np.stack([chance.max(axis=1) for chance in chances], axis=1)

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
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

    def site_values(self, params: Arrays) -> Arrays:
        parts = self._by_column(params["probability"])
        return {f"probability_{number}": part for number, part in enumerate(parts)}


@pytree
class Levels(Linear):
    """The features are indicators, one for each level of each column. NaN matches none.

    q | counts ~ Dirichlet(concentration + counts), column by column.
    """

    column: Any
    code: Any
    concentration: Any
    log_normalizer: Any

    def features(self, batch: Batch) -> Array:
        return jnp.asarray(batch["cells"][self.column] == self.code[:, None], float)

    def coefficients(self, params: Arrays, about: Arrays) -> Array:
        return jnp.maximum(jnp.log(params["probability"]), IMPOSSIBLE)

    def no_statistics(self, k: int) -> Any:
        return np.zeros((k, len(self.code)))

    def _over_column(self, reduce: Callable[..., Array], values: Array) -> Array:
        return reduce(values.T, self.column, len(self.column))[self.column].T

    def _normalized(self, mass: Array) -> Arrays:
        return {"probability": mass / self._over_column(jax.ops.segment_sum, mass)}

    def mode(self, summary: Any, params: Arrays, active: Array, prior_weight: Array) -> Arrays:
        return self._normalized(excess(self.concentration, summary, prior_weight))

    def draw(self, key: Array, summary: Any, params: Arrays) -> Arrays:
        logs = random.log_gamma(key, self.concentration + summary)
        return self._normalized(jnp.exp(logs - self._over_column(jax.ops.segment_max, logs)))

    def log_prior(self, params: Arrays, active: Array) -> Array:
        each = xlogy(self.concentration - 1, params["probability"]).sum(axis=1)
        return jnp.where(active, each + self.log_normalizer, 0.0).sum()

    def log_jacobian(self, params: Arrays, active: Array) -> Array:
        return jnp.where(active[:, None], jnp.log(params["probability"]), 0.0).sum()

    def proposal(self, summary: Any, initial: Arrays) -> Exact:
        after = self.concentration + summary
        sums = jax.ops.segment_sum(after.T, self.column, len(self.column))
        in_use = np.arange(len(self.column))[:, None] <= self.column[-1]
        log_betas = gammaln(after).sum() - jnp.where(in_use, gammaln(sums), 0.0).sum()
        return Exact(summary, log_betas + len(after) * self.log_normalizer)
