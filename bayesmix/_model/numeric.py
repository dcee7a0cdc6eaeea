"""A model as the compiled algorithms see it: a product of terms.

Its numbers are pytree leaves, so another prior is another argument to the same program.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesmix._contract.term import Batch, Conjugate, Term
from bayesmix._model.params import Params, State, Statistics
from bayesmix._model.weights.mixing import Weights
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays


@pytree
class NumericModel:
    """Inactive components let several k share one program."""

    terms: tuple[Term, ...]  # the weights first
    active: Any  # (k,) booleans
    owners: tuple[int, ...] = static()  # for each term, the part whose parameters and batch it has

    @staticmethod
    def of(
        weights: Weights, blocks: Iterable[Sequence[Term]], active: Any = None
    ) -> "NumericModel":
        pairs = [(term, n) for n, terms in enumerate([[weights], *blocks]) for term in terms]
        terms, owners = zip(*pairs, strict=True)
        return NumericModel(terms, active, owners)

    @property
    def weights(self) -> Weights:
        assert isinstance(self.terms[0], Weights)
        return self.terms[0]

    @property
    def is_conjugate(self) -> bool:
        return all(isinstance(term, Conjugate) for term in self.terms)

    @property
    def can_propose(self) -> bool:
        return all(term.can_propose for term in self.terms)

    def footprint(self, k: int) -> int:
        return sum(term.footprint(k) for term in self.terms)

    def own(self, parts: Params | Sequence[Arrays]) -> list[Arrays]:
        """For each term, its parameters or its batch."""
        listed = parts.parts if isinstance(parts, Params) else parts
        return [listed[owner] for owner in self.owners]

    def each(self, *by_term: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        """Each term, with its entry of each argument."""
        return zip(self.terms, *by_term, strict=True)

    def keys(self, key: Array | None) -> list[Any]:
        return [None] * len(self.terms) if key is None else random.split(key, len(self.terms))

    def updated(self, params: Params, changes: Iterable[Arrays]) -> Params:
        """With what each term has changed."""
        parts = list(params.parts)
        for owner, own in zip(self.owners, changes, strict=True):
            parts[owner] = parts[owner] | own
        return params.with_parts(parts)

    def prepared(self, params: Params) -> list[Any]:
        return [term.prepared(own) for term, own in self.each(self.own(params))]

    def log_joint(self, prepared: list[Any], batches: Sequence[Batch]) -> Array:
        """(k, rows): log p(row, component), less what is free of the parameters."""
        first, *rest = (t.log_prob(own, x) for t, own, x in self.each(prepared, self.own(batches)))
        return jnp.asarray(sum(rest, first))

    def statistics(
        self, prepared: list[Any], batches: Sequence[Batch], z: Array, key: Array | None = None
    ) -> tuple[Any, ...]:
        parts = self.each(prepared, self.own(batches), self.keys(key))
        return tuple(term.statistics(own, x, z, key) for term, own, x, key in parts)

    def no_statistics(self, k: int) -> Statistics:
        return Statistics(
            np.zeros(()), np.zeros(()), tuple(term.no_statistics(k) for term in self.terms)
        )

    def summaries(self, state: State) -> list[Any]:
        parts = self.each(state.statistics.sums, self.own(state.params))
        return [term.summary(sums, about) for term, sums, about in parts]

    def log_prior(self, params: Params) -> Array:
        return jnp.asarray(sum(t.log_prior(p, self.active) for t, p in self.each(self.own(params))))
