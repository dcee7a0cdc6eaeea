"""What the sampler's steps cost, so that a run can be budgeted without looking at a clock.

A unit of work is about a microsecond on one core. The formulas were fitted to timings of tables
from 6 x 2 to 4,000 x 4 and 1,500 x 25, with k from 3 to 30, and are good to a factor of two.
"""

from typing import NamedTuple

from bayesmix._engine.rows import LocalRows, Rows
from bayesmix._engine.shards import power_of_two
from bayesmix._model.binding import Binding

SECOND = 1e6
_ROUND_TRIP_ON_DASK = 1e4  # a guess at the scheduler's delay, of 10 ms
_IN_CACHE = 500.0  # the work of a pass over the largest table that stays there


class Costs(NamedTuple):
    """For one chain: of a sweep, and of one try of each move."""

    sweep: float
    jump: float
    split_merge: float
    transfer: float


def costs_of(binding: Binding, rows: Rows, library_size: int = 0) -> Costs:
    k, numbers = binding.padded_k, binding.n_numbers
    if not isinstance(rows, LocalRows):
        return Costs(_ROUND_TRIP_ON_DASK, 0.0, 0.0, 0.0)
    n_rows, per_row = rows.n_rows, rows.shape.row_cost / 1000
    per_draw = 0.1 if binding.weighted else 0.0  # a binomial for each row and component
    terms = binding.numeric.terms
    n_iterative = sum(term.iterates for term in terms)
    for_latent = 0.25 * sum(term.draws_for_every_row for term in terms)
    # A Metropolis step takes a second pass, and a proposal for a clustering about six.
    passes_per_sweep, fitting = (1, 0) if binding.numeric.is_conjugate else (2, 6 * per_row)
    fixed = 15 + 0.03 * numbers + 15 * n_iterative
    sweep = passes_per_sweep * (fixed + n_rows * (per_row + for_latent + k * per_draw))
    per_proposal = 0.12 + (0.0045 + 0.03 * n_iterative) * k**2 + 0.0003 * numbers
    jump = fixed + n_rows * per_row + library_size * per_proposal
    passes = 3 if block_size(n_rows) * per_row < _IN_CACHE else 15
    allocating = 120 * n_iterative + block_size(n_rows) * (
        0.4 + passes * per_row + 2 * fitting + 5 * for_latent + 20 * per_draw
    )
    transfer = 2 * fixed + block_size(n_rows) * (2 * per_row + fitting + for_latent + 0.02 * k)
    return Costs(sweep, jump, 30 + sweep + allocating, transfer)


def block_size(n_rows: int) -> int:
    """Of a table as one block. It is rounded up, so that similar tables share a program."""
    return max(power_of_two(2 * n_rows - 1), 32)
