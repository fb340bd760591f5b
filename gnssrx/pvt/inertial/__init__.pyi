from .allan import AllanCurve as AllanCurve
from .allan import allan_deviation as allan_deviation
from .allan import imu_allan_deviation as imu_allan_deviation
from .estimator import solve_inertial as solve_inertial
from .navigator import InertialState as InertialState
from .samples import ImuSamples as ImuSamples
from .settings import ImuErrors as ImuErrors
from .settings import InertialSettings as InertialSettings
