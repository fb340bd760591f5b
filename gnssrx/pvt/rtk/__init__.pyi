from .base import BaseStation as BaseStation
from .base import RecordedBase as RecordedBase
from .differences import Differencer as Differencer
from .differences import SingleDifferences as SingleDifferences
from .estimator import RtkEstimator as RtkEstimator
from .settings import RtkSettings as RtkSettings
