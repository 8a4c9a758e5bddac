"""Small problems for the optimiser's tests, posed as `wreduce` would pose them."""

import numpy as np

from control_wirka._methods.base import Options
from control_wirka._methods.h2_optima import H2Optima
from control_wirka._methods.specifications import specify
from control_wirka._methods.starts import Starts
from control_wirka._optimiser.budget import Budget, Effort
from control_wirka._problem.pose import Goal, pose
from control_wirka._problem.weighting import Weighting

QUIET = Effort(lambda _: None)


def specified(sys, keywords=None, **options):
    problem = pose(sys, Weighting(**keywords or {}), Goal([3], None))
    return specify(problem, Options(**options))


def search_of(spec):
    return H2Optima(spec, QUIET).search


def starts_of(spec, order, budget=None):
    """The stream of starts, as the driver takes it."""
    return Starts(spec, H2Optima(spec, QUIET), order, budget or Budget(np.inf, QUIET))
