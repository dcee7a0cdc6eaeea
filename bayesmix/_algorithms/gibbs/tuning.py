"""Tuning the moves: where they can apply, their library, and how often each is tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmix._algorithms.gibbs.chains import Chain, ChainRunner
from bayesmix._algorithms.gibbs.moves import Moves
from bayesmix._algorithms.gibbs.split_merge import kind_probabilities
from bayesmix._algorithms.gibbs.tailored import Tailored
from bayesmix._algorithms.gibbs.work import SECOND, Costs, block_size, costs_of
from bayesmix._algorithms.trace import Trace, joined
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import spaced
from bayesmix._engine.library import is_wide, library_of, library_size
from bayesmix._engine.rows import LocalRows, Rows, for_sampling
from bayesmix._engine.shards import Shard, ShardShape, on_device, pack, power_of_two
from bayesmix._engine.source import Source
from bayesmix._model.binding import Binding
from bayesmix._model.numeric import NumericModel
from bayesmix._model.params import Params, member
from bayesmix._model.structure import count_parameters, k_varies, max_components
from bayesmix._model.tiles import tiled
from bayesmix._model.unconstrained import Unconstrained
from bayesmix._results.checkpoint import Tuning
from bayesmix._types import Floats, Integers

Obstacle = Literal["off", "dask", "family", "size"]

_LARGEST_LIBRARY = 256  # set by hand: more proposals cover more, and each makes a jump dearer
_MOST_CELLS = 2**24  # the moves need the table in one piece, which may be a copy
_MOST_SCORED = 2**22  # numbers (32 MB), when all the rows are scored at once
# Of each move in a turn, set by hand. Several tries share the cost of ω at the present state.
_TRIES = (3, 1, 8)
# Keeping a draw costs about this much work, so a run with little thinning can afford more jumps.
_WORK_PER_DRAW = 150.0
_SHARE_FOR_SCORING = 0.4  # of a pass, where it collects no statistics, as timed on regressions


def obstacle_to_moves(source: Source, rows: Rows) -> Obstacle | None:
    binding = source.binding
    if not isinstance(rows, LocalRows):
        return "dask"
    if not binding.numeric.can_propose:
        return "family"
    width = 2 + sum(len(block.columns) for block in binding.declared.blocks)
    return "size" if rows.n_rows * width > _MOST_CELLS or is_wide(binding) else None


def _can_reassign(model: NumericModel) -> bool:
    """Where components are unlike, nothing latent is drawn for a row that changes between them."""
    is_latent = any(term.draws_cells or term.draws_for_every_row for term in model.terms)
    return bool(model.free.sum() > 1 and (model.unlike is None or not is_latent))


@dataclass(frozen=True)
class Tuner:
    """A table as the moves need it, from which their settings are made."""

    binding: Binding
    rows: LocalRows  # in one shard
    block: Shard | None  # in one block, if it is small enough to split and merge
    seed: int

    @staticmethod
    def of(binding: Binding, table: Encoded, shape: ShardShape, seed: int) -> "Tuner":
        table = for_sampling(binding, table.counted())
        in_tiles, _ = tiled(binding.declared, table, shape.tile)
        size = block_size(len(in_tiles))
        shape = shape._replace(n_blocks=max(shape.n_blocks, size // shape.block_rows))
        block = None
        is_small = size * binding.numeric.footprint(binding.padded_k) <= _MOST_SCORED
        if is_small and _can_reassign(binding.numeric):
            block = on_device(pack(binding.declared, in_tiles, ShardShape(size, 1, 0), 0))
        return Tuner(binding, LocalRows.of(binding, table, shape).on_device(), block, seed)

    @property
    def n_proposals(self) -> int:
        """Fewer where each costs a long pass over the rows."""
        affordable = power_of_two(SECOND / costs_of(self.binding, self.rows).sweep)
        return library_size(self.binding, min(_LARGEST_LIBRARY, affordable))

    @property
    def costs(self) -> Costs:
        return costs_of(self.binding, self.rows, self.n_proposals)

    @property
    def space(self) -> Unconstrained:
        return Unconstrained.of(self.binding.model, self.binding.initial)

    def runner(self, tuning: Tuning, thin: int) -> ChainRunner:
        if tuning.tailoring is not None:
            centre, root, tries = tuning.tailoring
            own, each_sweep = Tailored.of(self.space, centre, root), np.ones(len(_TRIES), int)
            moves = Moves(
                own, self.binding.initial, None, None, each_sweep, np.array([tries, 0, 0])
            )
            return ChainRunner(self.binding, self.rows, moves)
        (for_jumps, *for_others), sweep = tuning.work_ratios, self.costs.sweep
        for_jumps *= max(sweep, _WORK_PER_DRAW / thin)
        return self._runner(tuning, [for_jumps, *(share * sweep for share in for_others)])

    def explorer(self, tuning: Tuning) -> ChainRunner:
        """No jumps, which would draw the pilots together, and few sweeps between other moves."""
        return self._runner(tuning, [0.0, 3 * self.costs.sweep, 3 * self.costs.sweep])

    def _runner(self, tuning: Tuning, work: list[float]) -> ChainRunner:
        """Each move gets about so much `work` for each sweep."""
        tries = np.where(np.greater(work, 0), _TRIES, 0)
        tries[1:] *= self.block is not None
        periods = _work_per_turn(self.costs, tries) / np.maximum(work, 1e-9)
        binding, draws = self.binding, tuning.draws
        assert draws is not None
        moves = Moves(
            library_of(binding, self.rows, draws, self.seed),
            binding.initial,
            self.block,
            kind_probabilities(binding.numeric.free.sum(), k_varies(binding.model)),
            np.maximum(np.ceil(periods), 1).astype(int),
            tries,
        )
        return ChainRunner(binding, self.rows, moves)

    def first_tuning(self, draws: Sequence[Params]) -> Tuning:
        """From each pilot's draws. The first quarter of the library has some of every pilot's."""
        pooled = joined(draws)
        size, count = len(pooled), self.n_proposals
        positions = np.concatenate([spaced(size, count // 4), spaced(size, count - count // 4)])
        return Tuning(member(pooled, positions), work_ratios=(1.0, 0.5, 0.5))

    def retuned(self, tuning: Tuning, chains: Sequence[Chain], traces: Sequence[Trace]) -> Tuning:
        """The pilots keep their quarter of the library, and the chains' draws take the rest."""
        assert tuning.draws is not None
        pooled, kept = joined(traces), self.n_proposals // 4
        fresh = member(pooled.params, spaced(len(pooled.counts), self.n_proposals - kept))
        draws = joined([member(tuning.draws, slice(kept)), fresh])
        return Tuning(draws, self._work_ratios(chains, pooled.counts))

    def _work_ratios(self, chains: Sequence[Chain], counts: Floats) -> tuple[float, ...]:
        """Jumps earn theirs by being accepted. The others matter while some cluster is small for
        its parameters, or empty."""
        model = self.binding.model
        tried, accepted = np.sum([(chain.tried[0], chain.accepted[0]) for chain in chains], axis=0)
        smallest = counts[:, : max_components(model)].min(axis=1)
        need = np.minimum(5 * count_parameters(model, 1) / (smallest + 1), 1).mean()
        return (
            float(np.clip(20 * (accepted + 0.5) / (tried + 1), 0.05, 1)),
            float(max(need, 0.2) * (0.5 if k_varies(model) else 0.25)),
            float(max(need, 0.05) * 0.5),
        )


def work_per_sweep(runner: ChainRunner) -> float:
    """For one chain, with its moves."""
    if runner.moves is None:
        return costs_of(runner.binding, runner.rows).sweep
    library, *_, periods, tries = runner.moves
    if isinstance(library, Tailored):
        costs = costs_of(runner.binding, runner.rows)
        return float(costs.sweep + (tries[0] + 1) * _SHARE_FOR_SCORING * costs.jump)
    costs = costs_of(runner.binding, runner.rows, len(library.counts))
    return float(costs.sweep + (_work_per_turn(costs, tries) / periods).sum())


def _work_per_turn(costs: Costs, tries: Integers) -> Floats:
    """Jumps and transfers begin with ω where the chain is, which costs as much as a try."""
    return np.asarray(np.where(tries > 0, (tries + np.array([1, 0, 1])) * costs[1:], 0.0))
