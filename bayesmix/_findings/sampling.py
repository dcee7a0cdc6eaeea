"""The words for findings about a sampler's run."""

from collections.abc import Callable

from bayesmix._findings.finding import Kind

_WHY_NO_MOVES = {
    "dask": "Moves between modes don't apply on Dask, so each chain stays in the mode where it "
    "starts, and the number of clusters changes slowly. To have them, fit rows in memory.",
    "family": "Moves between modes don't apply, since a family has no log_marginal method. Each "
    "chain may stay in the mode where it starts. To have them, define that method.",
    "size": "Moves between modes don't apply to a table or model this large, so each chain stays "
    "in the mode where it starts. To have them, use fewer rows or columns.",
}
_AFTER_STAGE = {
    "searching": "while it was choosing the model. This is a rough point estimate of the best "
    "candidate so far, and the table may have more clusters than that",
    "chosen": "after it had chosen the model. This is the search's rough point estimate, which has "
    "no intervals",
    "fitted": "after it had fitted the model, so columns that were left out are not compared",
    "sampled": "after it had sampled the model once. This is that posterior, on which it might "
    "have improved, and columns that were left out are not compared",
}


def _interrupted(
    draws: int, planned: int | None = None, in_warmup: bool = False, resumable: bool = False
) -> str:
    stage = f"after {draws:,}{'' if planned is None else f' of {planned:,}'} draws a chain"
    if in_warmup:
        stage = f"during warm-up, so its {draws:,} draws a chain are only the latest sweeps"
    advice = " Continue with gibbs(..., init=post)." if resumable else ""
    return f"The run is incomplete: it was interrupted {stage}.{advice}"


def _chains_disagree(gap: float, k_varies: bool) -> str:
    advice = (
        "Clusters split and merge slowly here, so run longer."
        if k_varies
        else "They may be in different modes. Run longer, or try another k or covariance "
        "structure, or a few labels."
    )
    return (
        "The chains disagree about which rows belong together: for some pairs, their co-assignment "
        f"probabilities differ by {gap:.2f}, so pooled answers are unreliable. {advice}"
    )


def _counts_disagree(averages: list[float]) -> str:
    listed = ", ".join(f"{mean:.1f}" for mean in averages)
    return (
        f"The chains disagree about the number of clusters: they average {listed}. "
        "Run much longer, or compare fixed values of k with select."
    )


def _higher_or_lower(gap: float) -> str:
    return f"its log-likelihood is {abs(gap):.1f} {'lower' if gap > 0 else 'higher'}"


def _rival_mode(gap: float) -> str:
    return (
        "A very different clustering may hold a fair share of the posterior: "
        f"{_higher_or_lower(gap)}. No chain moved to it, so co-assignments near 0 or 1 overstate "
        "what is known. Try more chains, a larger k, more labels or a firmer prior."
    )


def _rival_clustering(gap: float) -> str:
    return (
        f"A very different clustering comes close in fit: {_higher_or_lower(gap)}. It has "
        "negligible posterior mass, so these answers stand, but another sample or prior might "
        "favour it."
    )


def _high_r_hat(limit: float, count: int, of: int, worst: float, name: str, apart: bool) -> str:
    advice = (
        "The chains are sampling different distributions. If a longer run doesn't help, they are "
        "in different modes, and another k may suit the data better."
        if apart
        else "Run longer."
    )
    return (
        f"R-hat is above {limit} for {count} of {of} quantities, and reaches {worst:.3f} for "
        f"{name}. {advice}"
    )


def _low_ess(limit: int, count: int, of: int, worst: float, name: str, factor: int | None) -> str:
    advice = f"Run about {factor} times as long." if factor else "Run longer."
    return (
        f"The effective sample size is under {limit} for {count} of {of} quantities, and falls to "
        f"{worst:,.0f} for {name}, so estimates are noisy. {advice}"
    )


def _budget_spent(effort: float, error: float, apart: bool) -> str:
    return (
        "The run spent its budget before it converged. It would need "
        f"{'at least' if apart else 'about'} effort={effort:g}."
    )


def _moves(counts: dict[str, tuple[int, int]], jumps_only: bool) -> str:
    rates = [
        f"{accepted / tried:.1%} of {tried:,} {name}"
        for name, (accepted, tried) in counts.items()
        if tried
    ]
    others = (
        " Split-merge moves don't apply to this model, or to a table this large."
        if jumps_only
        else ""
    )
    return f"Moves accepted: {'; '.join(rates) or 'none was tried in so short a run'}.{others}"


def _crossings(modes: int, crossings: list[int]) -> str:
    fewest, most = min(crossings), max(crossings)
    times = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return (
        f"The draws visit {modes} distinct clusterings, or modes. From draw to draw, each chain "
        f"crossed between them {times} times."
    )


WORDINGS: dict[Kind, str | Callable[..., str]] = {
    Kind.INTERRUPTED: _interrupted,
    Kind.CUT_SHORT: lambda stage: f"The run was interrupted {_AFTER_STAGE[stage]}.",
    Kind.CHAINS_DISAGREE: _chains_disagree,
    Kind.COUNTS_DISAGREE: _counts_disagree,
    Kind.RIVAL_MODE: _rival_mode,
    Kind.RIVAL_CLUSTERING: _rival_clustering,
    Kind.FEW_DRAWS: "{draws} draws a chain are too few to judge. Use 1,000 or so.",
    Kind.ONE_CHAIN: "One chain can't show that it has found every mode. Use chains=4.",
    Kind.HIGH_R_HAT: _high_r_hat,
    Kind.LOW_ESS: _low_ess,
    Kind.DIVERGENCES: "NUTS had {count:,} divergences, so it may have missed part of the "
    "posterior. Use gibbs, or a smaller k or a firmer prior.",
    Kind.NOISY_PAIRS: "Some probabilities have a Monte Carlo error of {error:.2f}. Run longer.",
    Kind.BUDGET_SPENT: _budget_spent,
    Kind.IMPRECISE: "The run spent its budget with a Monte Carlo error of up to {error:.3f} in its "
    "probabilities. For 0.01, use about effort={effort:g}.",
    Kind.TABLE_CUT: "The table has the {shown} parameters that mix worst, of {of:,}.",
    Kind.LENGTH: "After warm-up each chain ran {sweeps:,} sweeps, and kept one in {thin:,}.",
    Kind.MOVES: _moves,
    Kind.MOVES_UNNEEDED: "Moves between modes were not needed: the pilot chains found one clear "
    "clustering.",
    Kind.TAILORED: lambda accepted, tried: (
        "The pilot chains found one mode, so the only moves "
        f"were jumps within it. Of {tried:,}, {accepted / max(tried, 1):.0%} were accepted."
    ),
    Kind.NO_MOVES: lambda reason: _WHY_NO_MOVES[reason],
    Kind.CROSSINGS: _crossings,
}
