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
    def of(parts: Iterable[Sequence[Term | None]], active: Any = None) -> "NumericModel":
        """From the weights' terms, and then each block's."""
        pairs = [(term, n) for n, terms in enumerate(parts) for term in terms if term is not None]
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

    def log_parts(self, prepared: list[Any], batches: Sequence[Batch]) -> tuple[Array, Array]:
        """log p(component | covariates) and log p(cells | component), less what is free of the
        parameters. Each broadcasts to (k, rows)."""
        parts: list[list[Array]] = [[], []]
        for term, owner, own, x in self.each(self.owners, prepared, self.own(batches)):
            parts[owner > 0].append(term.log_prob(own, x))
        of_weights, of_cells = (sum(own[1:], own[0]) if own else jnp.zeros(()) for own in parts)
        return of_weights, of_cells

    def log_joint(self, prepared: list[Any], batches: Sequence[Batch]) -> Array:
        """(k, rows): log p(row, component). A unit's is at its first row."""
        of_weights, of_cells = self.log_parts(prepared, batches)
        return of_weights + by_unit(of_cells, batches[0])

    def shares(self, z: Array, batches: Sequence[Batch]) -> list[Array]:
        """For each term, the memberships of its rows. The weights count units, and blocks rows."""
        of_rows = for_rows(z, batches[0]) * batches[0]["repeats"] if "first" in batches[0] else z
        return [of_rows if owner else z for owner in self.owners]

    def statistics(
        self, prepared: list[Any], batches: Sequence[Batch], z: Array, key: Array | None = None
    ) -> tuple[Any, ...]:
        parts = self.each(prepared, self.own(batches), self.shares(z, batches), self.keys(key))
        return tuple(term.statistics(*given) for term, *given in parts)

    def reordered(self, state: State, order: Array) -> State:
        sums = tuple(term.reordered(own, order) for term, own in self.each(state.statistics.sums))
        params = state.params.per_component(lambda value: value[order])
        return State(params, state.statistics._replace(sums=sums))

    def reported(self, state: State) -> Params:
        """Its parameters, with those that follow from the rows brought up to date."""
        return self.updated(
            state.params, (t.derived(own) for t, own in self.each(state.statistics.sums))
        )

    def no_statistics(self, k: int) -> Statistics:
        return Statistics(
            np.zeros(()), np.zeros(()), tuple(term.no_statistics(k) for term in self.terms)
        )

    def summaries(self, state: State) -> list[Any]:
        parts = self.each(state.statistics.sums, self.own(state.params))
        return [term.summary(sums, about) for term, sums, about in parts]

    def log_prior(self, params: Params) -> Array:
        return jnp.asarray(sum(t.log_prior(p, self.active) for t, p in self.each(self.own(params))))


# With units, the weights' batch has each row's "repeats", and the position of its unit's "first".


def by_unit(values: Array, batch: Batch) -> Array:
    """(k, rows): each unit's total, at its first row."""
    if "first" not in batch:
        return values
    counted = jnp.where(batch["repeats"] > 0, values * batch["repeats"], 0.0)
    return jnp.zeros_like(counted).at[:, batch["first"]].add(counted, mode="promise_in_bounds")


def for_rows(values: Array, batch: Batch) -> Array:
    """(k, rows): what each unit has at its first row, at all of its rows."""
    return (
        values.at[:, batch["first"]].get(mode="promise_in_bounds") if "first" in batch else values
    )
