"""Importing this registers the built-in families by name, and the distributions behind them."""

from bayesmix._families import bernoulli, categorical, cellwise, rates
from bayesmix._families.amounts.distribution import AmountsDistribution
from bayesmix._families.distribution import Distribution, distribution_of
from bayesmix._families.gaussian.distribution import GaussianDistribution
from bayesmix._families.gaussian.family import Measurements
from bayesmix._families.student.distribution import StudentDistribution
from bayesmix._families.student.family import StudentT

__all__ = ["bernoulli", "categorical", "cellwise", "rates"]


@distribution_of.register
def _of_measurements(block: Measurements) -> Distribution[Measurements]:
    plain = (StudentDistribution if isinstance(block, StudentT) else GaussianDistribution)(block)
    return AmountsDistribution(block, plain) if block.log or block.zeros else plain
