from .estimator import PppEstimator as PppEstimator
from .settings import PppSettings as PppSettings
