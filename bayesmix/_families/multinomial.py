"""The multinomial family: a row of counts, given their total."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from bayesmix._contract.block import Block
from bayesmix._contract.distribution import Distribution, Layout, Sites, implements
from bayesmix._contract.parameters import Parameter, Simplex
from bayesmix._contract.term import Batch, Term
from bayesmix._contract.uniform import Uniform
from bayesmix._data.profile import Profile
from bayesmix._errors import ModelError
from bayesmix._families.binomial import Binomial
from bayesmix._families.categorical import Levels
from bayesmix._numerics.pytrees import pytree
from bayesmix._priors.arguments import as_vector
from bayesmix._priors.distributions import Dirichlet
from bayesmix._types import Arrays, Flags, Floats

_MOST_DIRECTIONS = 24  # in which starts tell rows apart, set by hand


@dataclass(frozen=True, repr=False)
class Multinomial(Block):
    """A block for a row of counts, such as a document's words, given their total n.

        p(x) = n! prod_c q_c^x_c / x_c!

    Only the proportions tell clusters apart. Results have q as `probability` (component, column),
    which sums to 1 over the columns. A row must have all of its counts, or none of them.

    Args:
        columns: Two or more columns of counts. By default, all that no other block takes.
        prior: A `Dirichlet` on q. Its concentration is 1 + 1 / columns by default.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"background": {"probability": [0.7, 0.2, 0.1]}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> bm.Multinomial(["low", "medium", "high"], prior=bm.Dirichlet(1))
    Multinomial(columns=['low', 'medium', 'high'], prior=Dirichlet(concentration=1))
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_prior(Dirichlet)


@implements(Multinomial)
class _Distribution(Distribution[Multinomial]):
    support = "whole numbers, 0 or more"
    expects_outliers = needs_totals = True

    @property
    def can_drop_columns(self) -> bool:
        return False

    def with_columns(self, frame: pd.DataFrame) -> Multinomial:
        if len(frame.columns) < 2:
            raise ModelError(
                "Multinomial needs two or more columns of counts. For one column of levels, use "
                "Categorical, and for one of counts, Poisson or Binomial."
            )
        return super().with_columns(frame)

    def in_support(self, cells: Floats) -> Flags:
        return np.asarray((cells >= 0) & (cells == np.floor(cells)))

    def misfit(self, cells: Floats) -> tuple[int, str] | None:
        gaps = np.isnan(cells)
        if not (is_partial := gaps.any(axis=1) & ~gaps.all(axis=1)).any():
            return None
        return (row := int(is_partial.argmax())), (
            f"the count of {self.columns[gaps[row].argmax()]!r} is missing, so the row has no "
            "total. If an empty cell means none, use fillna(0). Or empty all of that row's counts."
        )

    def default_prior(self, profile: Profile, cells: Floats, weights: Floats) -> Dirichlet:
        return Dirichlet(1 + 1 / len(self.columns))  # one count's worth keeps the mode off 0

    @property
    def _concentration(self) -> Floats:
        given = self.block.prior.concentration
        return as_vector(given, len(self.columns), "Dirichlet concentration")

    def parameters(self) -> dict[str, Parameter]:
        support = Simplex((len(self.columns),))
        return {"probability": Parameter("probability", ("component", "column"), support)}

    def terms(self, layout: Layout) -> tuple[Term, ...]:
        column = np.zeros(len(self.columns), int)  # to `Levels`, they are the levels of one
        if self.block.prior is None:
            return (_Counts(column, column, None, None),)
        a = self._concentration
        return (_Counts(column, column, a, special.gammaln(a.sum()) - special.gammaln(a).sum()),)

    def log_base(self, cells: Floats) -> Floats:
        logs = special.gammaln(cells + 1, out=np.zeros(cells.shape), where=cells > 1)
        return np.asarray(special.gammaln(np.nansum(cells, axis=1) + 1) - logs.sum(axis=1))

    def log_density(self, params: Arrays, cells: Floats) -> Floats:
        chances, counts = params["probability"], np.nan_to_num(cells).T
        logs = np.log(chances, out=np.zeros(chances.shape), where=chances > 0)
        return np.asarray(np.where((chances == 0) @ (counts > 0), -np.inf, logs @ counts))

    def initial(self, profile: Profile, k: int) -> Arrays:
        return {"probability": np.full((k, len(self.columns)), 1 / len(self.columns))}

    def embed(self, cells: Floats) -> Floats:
        """The roots of the shares, as in Hellinger's distance, along their leading directions."""
        totals = cells.sum(axis=1, keepdims=True)
        roots, is_empty = np.sqrt(np.nan_to_num(cells / np.fmax(totals, 1))), ~(totals > 0)
        n_filled = max(int((~is_empty).sum()), 1)
        roots = np.where(is_empty, 0.0, roots - roots.sum(axis=0) / n_filled)
        if len(self.columns) > _MOST_DIRECTIONS:  # by Halko, Martinsson and Tropp's (2011) method
            basis = np.random.default_rng(0).normal(size=(len(self.columns), _MOST_DIRECTIONS))
            for _ in range(4):
                basis = np.linalg.qr(roots.T @ (roots @ basis))[0]
            roots = roots @ basis
        return np.where(is_empty, np.nan, roots)

    @property
    def needs_range(self) -> bool:
        return False

    def uniform(self, ends: Any) -> Uniform:
        nothing = np.full(len(self.columns), np.nan)
        return _Compositions(nothing, nothing, True, self.scales, self.piles)

    def marginal(self, params: Arrays, positions: Sequence[int]) -> tuple[Any, Arrays]:
        """Of each column alone, in a row of one count."""
        block = Binomial([self.columns[position] for position in positions], trials=1)
        return block, {"probability": params["probability"][..., list(positions)]}

    def simulate(self, rng: np.random.Generator, params: Arrays) -> Floats:
        return self.simulate_with(rng, params, np.ones(len(params["probability"])))

    def simulate_with(self, rng: np.random.Generator, params: Arrays, totals: Floats) -> Floats:
        return _counts(rng, params["probability"], totals)

    def predict_cells(self, params: Arrays, z: Floats, cells: Floats) -> tuple[Floats, Floats]:
        """A row without its counts has no total."""
        return np.full(cells.shape, np.nan), np.full(cells.shape, np.nan)

    def sites(self, prefix: str, k: int, cells: Floats) -> Sites:
        import numpyro

        prior = numpyro.distributions.Dirichlet(jnp.asarray(self._concentration))
        chances = numpyro.sample(prefix + "probability", prior.expand((k,)).to_event(1))
        return Sites({"probability": chances}, np.nan_to_num(cells) @ jnp.log(chances).T)


def _counts(rng: np.random.Generator, chances: Floats, totals: Floats) -> Floats:
    shares = chances / chances.sum(axis=1, keepdims=True)
    counts = rng.multinomial(np.nan_to_num(totals).astype(np.int64), shares)
    return np.where(np.isnan(totals)[:, None], np.nan, counts)


@pytree
class _Counts(Levels):
    def features(self, batch: Batch) -> Array:
        return jnp.where(batch["cells"] == batch["cells"], batch["cells"], 0.0)


class _Compositions(Uniform):
    """Every way to share out a row's total is as likely as any other."""

    def log_density(self, cells: Floats) -> Floats:
        total, size = np.nansum(cells, axis=1), cells.shape[1]
        return np.asarray(np.log(total + size) + special.betaln(total + 1, size))

    def simulate(self, rng: np.random.Generator, totals: Floats) -> Floats:
        return _counts(rng, rng.exponential(size=(len(totals), len(self.low))), totals)
