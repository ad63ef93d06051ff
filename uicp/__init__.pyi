# The package's public names. Type checkers read this file, and so does lazy_loader.
from .causal import ConformalEffect as ConformalEffect
from .classification import ConformalClassifier as ConformalClassifier
from .exceptions import InfiniteThresholdWarning as InfiniteThresholdWarning
from .exceptions import OverlapWarning as OverlapWarning
from .exceptions import SlipWarning as SlipWarning
from .filling import fill_labels as fill_labels
from .methods import DoublyRobust as DoublyRobust
from .methods import NaiveCP as NaiveCP
from .methods import NaiveImputation as NaiveImputation
from .methods import PrivilegedCP as PrivilegedCP
from .methods import TriplyRobust as TriplyRobust
from .methods import UncertainImputation as UncertainImputation
from .methods import WeightedCP as WeightedCP
from .planning import plan_labels as plan_labels
from .plans import Plan as Plan
from .population import Population as Population
from .regression import ConformalRegressor as ConformalRegressor
