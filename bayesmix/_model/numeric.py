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
from bayesmix._model.scopes import Scope
from bayesmix._model.weights.mixing import Weights
from bayesmix._numerics import random
from bayesmix._numerics.pytrees import pytree, static
from bayesmix._types import Arrays


@pytree
class NumericModel:
    """Inactive components let several k share one program."""

    terms: tuple[Term, ...]  # the weights first
    scopes: tuple[Scope | None, ...]  # for each term, its components, or None for all of them
    active: Any  # (k,) booleans
    owners: tuple[int, ...] = static()  # for each term, the part whose parameters and batch it has
    unlike: Any = None  # (k,) booleans for the fixed components and the noise, if there are any

    @staticmethod
    def of(
        weights: Iterable[Term | None],
        blocks: Iterable[Iterable[tuple[Term, Scope | None]]],
        active: Any = None,
    ) -> "NumericModel":
        parts = [[(term, None) for term in weights if term is not None], *blocks]
        each = [(*pair, number) for number, own in enumerate(parts) for pair in own]
        terms, scopes, owners = zip(*each, strict=True)
        return NumericModel(terms, scopes, active, owners)

    def of_free_clusters(self) -> "NumericModel":
        """The blocks' usual terms, which then serve any number of clusters."""
        each = self.each(self.scopes, self.owners)
        kept = [(t, owner) for t, scope, owner in each if owner and (not scope or scope.is_free)]
        terms, owners = zip(*kept, strict=True)
        return NumericModel(terms, (None,) * len(terms), None, owners)

    @property
    def free(self) -> Any:
        """(k,): the active components that are alike."""
        return self.active if self.unlike is None else self.active & ~self.unlike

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
        if not isinstance(parts, Params):
            return [parts[owner] for owner in self.owners]
        pairs = zip(self.scopes, self.own(parts.parts), strict=True)
        return [scope.of(own) if scope else own for scope, own in pairs]

    def narrowed(self, values: Any) -> list[Any]:
        """For each term, its components' entries of some (k, ...) values."""
        return [values[scope.components] if scope else values for scope in self.scopes]

    def widened(self, by_term: Iterable[Array]) -> list[Array]:
        """The other way, with 0 for the components that a term is not for."""
        pairs = zip(self.scopes, by_term, strict=True)
        return [scope.spread(own) if scope else own for scope, own in pairs]

    def each(self, *by_term: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        """Each term, with its entry of each argument."""
        return zip(self.terms, *by_term, strict=True)

    def keys(self, key: Array | None) -> list[Any]:
        return [None] * len(self.terms) if key is None else random.split(key, len(self.terms))

    def updated(self, params: Params, changes: Iterable[Arrays]) -> Params:
        """With what each term has changed."""
        parts = list(params.parts)
        for owner, scope, own in zip(self.owners, self.scopes, changes, strict=True):
            parts[owner] = scope.merged(parts[owner], own) if scope else parts[owner] | own
        return params.with_parts(parts)

    def prepared(self, params: Params) -> list[Any]:
        return [term.prepared(own) for term, own in self.each(self.own(params))]

    def log_parts(self, prepared: list[Any], batches: Sequence[Batch]) -> tuple[Array, Array]:
        """log p(component | covariates) and log p(cells | component), less what is free of the
        parameters. Each broadcasts to (k, rows)."""
        parts: list[list[Array]] = [[], []]
        each = (term.log_prob(own, x) for term, own, x in self.each(prepared, self.own(batches)))
        for owner, own in zip(self.owners, self.widened(each), strict=True):
            parts[owner > 0].append(own)
        of_weights, of_cells = (sum(own[1:], own[0]) if own else jnp.zeros(()) for own in parts)
        return of_weights, of_cells

    def log_joint(self, prepared: list[Any], batches: Sequence[Batch]) -> Array:
        """(k, rows): log p(row, component). A unit's is at its first row."""
        of_weights, of_cells = self.log_parts(prepared, batches)
        return of_weights + by_unit(of_cells, batches[0])

    def shares(self, z: Array, batches: Sequence[Batch]) -> list[Array]:
        """For each term, the memberships of its rows. The weights count units, and blocks rows."""
        of_rows = for_rows(z, batches[0]) * batches[0]["repeats"] if "first" in batches[0] else z
        pairs = zip(self.owners, self.narrowed(of_rows), strict=True)
        return [own if owner else z for owner, own in pairs]

    def statistics(
        self, prepared: list[Any], batches: Sequence[Batch], z: Array, key: Array | None = None
    ) -> tuple[Any, ...]:
        parts = self.each(prepared, self.own(batches), self.shares(z, batches), self.keys(key))
        return tuple(term.statistics(*given) for term, *given in parts)

    def reordered(self, state: State, order: Array) -> State:
        """The order must leave the `unlike` components where they are."""
        orders = (own.places[order[own.components]] if own else order for own in self.scopes)
        sums = tuple(
            term.reordered(*own) for term, *own in self.each(state.statistics.sums, orders)
        )
        params = state.params.per_component(lambda value: value[order])
        return State(params, state.statistics._replace(sums=sums))

    def reported(self, state: State) -> Params:
        """Its parameters, with those that follow from the rows brought up to date."""
        return self.updated(
            state.params, (t.derived(own) for t, own in self.each(state.statistics.sums))
        )

    def no_statistics(self, k: int) -> Statistics:
        sizes = (len(scope.components) if scope else k for scope in self.scopes)
        sums = tuple(term.no_statistics(size) for term, size in self.each(sizes))
        return Statistics(np.zeros(()), np.zeros(()), sums)

    def summaries(self, state: State) -> list[Any]:
        parts = self.each(state.statistics.sums, self.own(state.params))
        return [term.summary(sums, about) for term, sums, about in parts]

    def log_prior(self, params: Params) -> Array:
        parts = self.each(self.own(params), self.narrowed(self.active))
        return jnp.asarray(sum(term.log_prior(*given) for term, *given in parts))

    def log_linked_prior(self, params: Params) -> Array:
        """Over the links of the parameters' supports, but for a constant."""
        parts = self.each(self.own(params), self.narrowed(self.active))
        return self.log_prior(params) + sum(term.log_jacobian(*given) for term, *given in parts)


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
