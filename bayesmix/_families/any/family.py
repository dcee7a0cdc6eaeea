"""The `NumPyroFamily` declaration. Importing NumPyro is slow, so that waits until one is made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesmix._contract.block import Block
from bayesmix._contract.distribution import Distribution, distribution_of
from bayesmix._errors import ModelError
from bayesmix._priors.arguments import ByColumn, arguments, brief


@dataclass(frozen=True, repr=False, init=False)
class NumPyroFamily(Block):
    """A block of any NumPyro distribution of one cell, with NumPyro priors on its arguments.

    Each column has its own parameters in each component. Results have them as (component, column),
    under the arguments' names. MAP takes the mode over their unconstrained coordinates, such as the
    log of one that is positive.

    Args:
        distribution: A class from `numpyro.distributions`, or its name. Any function or class that
            makes such a distribution works too, but then the model can't be written to a file.
        columns: The names of its columns. By default, all that no other block takes.
        prior: A dict with a NumPyro distribution, or a number that is held, for each argument.
            Numbers may be one for each column. An argument that moves the ends of a cell's range,
            such as where it is truncated, must be a number.
        fixed: Components with names of their own, and the parameters that each holds, such as
            `{"slow": {"rate": 0.1}}`. They count in k, and come first.
        name: A prefix for its parameters' names, where another block has the same ones.

    >>> from numpyro import distributions as dist
    >>> bm.NumPyroFamily(dist.Gamma, prior={"concentration": 2, "rate": dist.HalfNormal(5)})
    NumPyroFamily('Gamma', prior={'concentration': 2, 'rate': HalfNormal(scale=5)})
    """

    distribution: Any = field(kw_only=True)

    def __init__(
        self,
        distribution: Any,
        columns: Any = None,
        *,
        prior: Any = None,
        name: str | None = None,
        fixed: Any = None,
    ) -> None:
        self._settle(
            distribution=distribution, columns=columns, prior=prior, name=name, fixed=fixed
        )
        self.__post_init__()

    def __post_init__(self) -> None:
        from numpyro import distributions

        from bayesmix._families.any import named
        from bayesmix._families.any.formulas import formulas_of

        super().__post_init__()
        given = self.distribution
        kind = named.looked_up(given) if isinstance(given, str) else given
        if not callable(kind) or isinstance(kind, distributions.Distribution):
            raise ModelError(
                "NumPyroFamily takes a kind of distribution, such as dist.Gamma, and not "
                f"{type(given).__name__}(...). Its arguments go in prior."
            )
        name = getattr(kind, "__name__", "the distribution")
        if not isinstance(self.prior, Mapping):
            raise ModelError(
                f"NumPyroFamily needs prior: a dict with a NumPyro distribution or a number for "
                f"each argument of {name}, which has {', '.join(named.argument_names(kind))}."
            )
        named.require_arguments(kind, self.prior, name)
        prior = {key: named.as_table(own, f"The prior of {key}") for key, own in self.prior.items()}
        self._settle(
            distribution=name if named.OWN.get(name) is kind else kind, prior=ByColumn(prior)
        )
        try:
            formulas_of(self.distribution, self.prior)
        except ModelError:
            raise
        except (
            TypeError,
            ValueError,
            AttributeError,
            AssertionError,
            NotImplementedError,
        ) as error:
            raise ModelError(
                f"{name} can't be made from that prior as a distribution of one cell: {error}"
            ) from error

    def __repr__(self) -> str:
        from bayesmix._families.any.named import in_words

        shown = {name: brief(own) for name, own in arguments(self).items()}
        shown["prior"] = f"{{{', '.join(f'{n!r}: {in_words(v)}' for n, v in self.prior.items())}}}"
        first = shown.pop("distribution")
        return f"NumPyroFamily({', '.join([first, *(f'{n}={v}' for n, v in shown.items())])})"


@distribution_of.register
def _distribution(block: NumPyroFamily) -> Distribution[Any]:
    from bayesmix._families.any.distribution import NumPyroDistribution

    return NumPyroDistribution(block)
