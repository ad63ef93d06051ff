# The package's public names. Type checkers read this file, and so does lazy_loader.
from .ensemble import QuantileEnsemble as QuantileEnsemble
from .forests import QuantileForest as QuantileForest
from .learner import ChanceModel as ChanceModel
from .learner import MeanModel as MeanModel
from .linear import FullPlusLinear as FullPlusLinear
from .location_scale import LocationScaleRegressor as LocationScaleRegressor
from .location_scale import ResidualScale as ResidualScale
from .networks import CorruptionNetwork as CorruptionNetwork
from .networks import MeanNetwork as MeanNetwork
from .networks import QuantileNetwork as QuantileNetwork
from .networks import fast_products as fast_products
from .networks import fit_stacked as fit_stacked
from .trees import QuantileBooster as QuantileBooster
