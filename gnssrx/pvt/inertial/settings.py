"""How good the IMU is, and how it is mounted."""

from dataclasses import dataclass, fields

from gnssrx.core.errors import require_within


@dataclass(frozen=True, kw_only=True)
class ImuErrors:
    """One sigma, on each axis. The defaults describe a consumer MEMS unit in use, vibration included."""

    accel_noise_mps_per_root_s: float = 0.01
    """The velocity random walk N: the Allan deviation's falling line, read at 1 s."""
    gyro_noise_rad_per_root_s: float = 1e-3
    accel_instability_mps2: float = 5e-3
    """The bias instability B."""
    gyro_instability_radps: float = 3e-4
    correlation_s: float = 300.0
    """Of the instability."""
    accel_bias_mps2: float = 0.2
    """At turn-on."""
    gyro_bias_radps: float = 0.02
    scale: float = 0.01

    def __post_init__(self) -> None:
        for field in fields(self):
            limits = (1.0, 1e6) if field.name == "correlation_s" else (0.0, 2.0)
            require_within(f"The IMU's {field.name}", getattr(self, field.name), *limits)


@dataclass(frozen=True, kw_only=True)
class InertialSettings:
    errors: ImuErrors = ImuErrors()
    lever_arm_m: tuple[float, float, float] | None = None
    """From the IMU to the antenna: forward, right and down. Without it, the filter must find one of up to 1.5 m."""
    rest_updates: bool = True
    """Use the zero-velocity and zero-rate constraints when the IMU is still."""

    def __post_init__(self) -> None:
        for part_m in self.lever_arm_m or ():
            require_within("The lever arm in metres", part_m, -100, 100)
