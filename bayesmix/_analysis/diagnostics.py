"""Can this run be trusted? Convergence statistics, a verdict, and what to do."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import arviz_bridge
from bayesmix._analysis.summary import quantities
from bayesmix._types import Floats, Integers

# The thresholds of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_QUANTITIES = 500
_MOST_COUNT_GAP = 0.3


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `Posterior.diagnose` found."""

    problems: tuple[str, ...]  # each says what is wrong and what to do
    notes: tuple[str, ...]  # worth knowing, but no evidence against convergence
    table: pd.DataFrame  # r_hat, ess_bulk, ess_tail and mcse_mean, by quantity

    @property
    def converged(self) -> bool:
        return not self.problems

    def _verdict(self) -> str:
        figures = {
            "largest R-hat {:.3f}": self.table["r_hat"].max(),
            "smallest bulk ESS {:,.0f}": self.table["ess_bulk"].min(),
            "smallest tail ESS {:,.0f}": self.table["ess_tail"].min(),
        }
        shown = ", ".join(text.format(v) for text, v in figures.items() if not np.isnan(v))
        verdict = "Converged" if self.converged else "Not converged, for the reasons below"
        return f"{verdict} ({shown})." if shown else f"{verdict}."

    def _remarks(self) -> list[str]:
        return [*self.problems, *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        items = (
            textwrap.fill(t, 96, initial_indent="- ", subsequent_indent="  ")
            for t in self._remarks()
        )
        return "\n".join([self._verdict(), *items])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(text)}</li>" for text in self._remarks())
        table = self.table.to_html(max_rows=40, float_format="{:.4g}".format)
        return (
            f"<p><strong>{self._verdict()}</strong></p><ul>{items}</ul>"
            f"<details><summary>By quantity</summary>{table}</details>"
        )


def label_free(draws: xr.Dataset, stats: xr.Dataset) -> xr.Dataset:
    """Quantities that no relabelling can change."""
    shared = {
        name: value for name, value in draws.data_vars.items() if "component" not in value.dims
    }
    free = {
        "log_likelihood": stats["total_log_likelihood"],
        "largest_weight": draws["weights"].max("component"),
        "occupied": (stats["size"] > 0).sum("component"),
    }
    return xr.Dataset(free | shared)


def diagnose(
    draws: xr.Dataset, stats: xr.Dataset, k_varies: bool, problems: list[str], notes: list[str]
) -> Diagnosis:
    """Add the statistics' own problems to those already known."""
    names, values = quantities(label_free(draws, stats), 2)
    occupied = values[..., names.index("occupied")].astype(int)
    if not k_varies:
        # With k fixed, a component that empties once in a while is no failure to mix.
        names, values = names[:2], values[..., :2]
        own_names, own = quantities(draws, 2)
        kept = _most_suspect(own)
        if len(kept) < len(own_names):
            notes = [
                *notes,
                f"The table has the {len(kept)} parameters that mix worst, of {len(own_names):,}.",
            ]
        names += [own_names[position] for position in kept]
        values = np.concatenate([values, own[..., kept]], axis=2)
    # Fixed weights, say, are constant and have nothing to converge to.
    moving = np.ptp(values, axis=(0, 1)) > 0
    table = pd.DataFrame(
        {
            name: arviz_bridge.statistic(name, values[..., moving])
            for name in arviz_bridge.STATISTICS
        },
        pd.Index(np.array(names)[moving], name="quantity"),
    )
    found = [
        *problems,
        *_count_problems(occupied),
        *_mixing_problems(table, len(occupied), occupied.shape[1], k_varies),
    ]
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        found.append(
            f"NUTS had {count:,} divergences, so it may have missed part of the posterior. "
            "Use gibbs, or a smaller k or a firmer prior."
        )
    return Diagnosis(tuple(found), tuple(notes), table)


def _most_suspect(values: Floats) -> Integers:
    """Positions of the quantities whose means differ most between short runs of draws."""
    if values.shape[2] <= _MOST_QUANTITIES:
        return np.arange(values.shape[2])
    runs = np.array_split(values, min(10, values.shape[1]), axis=1)
    between = np.concatenate([run.mean(axis=1) for run in runs]).var(axis=0)
    ratio = between / np.maximum(values.var(axis=(0, 1)), 1e-300)
    return np.sort(np.argsort(-ratio, kind="stable")[:_MOST_QUANTITIES])


def _count_problems(occupied: Integers) -> list[str]:
    shares = np.array([np.bincount(chain, minlength=occupied.max() + 1) for chain in occupied])
    cumulative = shares.cumsum(axis=1) / occupied.shape[1]
    if np.ptp(cumulative, axis=0).max() <= _MOST_COUNT_GAP:
        return []
    averages = ", ".join(f"{mean:.1f}" for mean in occupied.mean(axis=1))
    return [
        f"The chains disagree about the number of clusters: they average {averages}. "
        "Run much longer, with thin to save memory, or compare fixed values of k with select."
    ]


def _mixing_problems(table: pd.DataFrame, chains: int, draws: int, k_varies: bool) -> list[str]:
    if draws < 4:
        return [f"{draws} draws a chain are too few to judge. Use 1,000 or so."]
    found = []
    if chains < 2:
        found.append("One chain can't show that it has found every mode. Use chains=4.")
    # A chain that never moves, beside others that never move from elsewhere, gives NaN.
    r_hat = table["r_hat"].fillna(np.inf if chains > 1 else 1.0)
    apart = r_hat.max() > 1.1 and not k_varies  # where k varies, slowness is the usual cause
    if (r_hat > MOST_R_HAT).any():
        advice = (
            "The chains are sampling different distributions. Raise warmup; if that doesn't "
            "help, they are in different modes, and another k may suit the data better."
            if apart
            else "Raise draws and warmup."
        )
        found.append(
            f"R-hat is above {MOST_R_HAT} for {(r_hat > MOST_R_HAT).sum()} of {len(table)} "
            f"quantities, and reaches {r_hat.max():.3f} for {r_hat.idxmax()}. {advice}"
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if (ess < LEAST_ESS).any():
        factor = int(np.ceil(1.5 * LEAST_ESS / max(ess.min(), 1)))
        advice = "" if apart else f" Run about {factor} times as long, by draws or thin."
        found.append(
            f"The effective sample size is under {LEAST_ESS} for {(ess < LEAST_ESS).sum()} of "
            f"{len(table)} quantities, and falls to {ess.min():,.0f} for {ess.idxmin()}, so "
            f"estimates are noisy.{advice}"
        )
    return found
