"""The result of acquiring one satellite."""

from dataclasses import dataclass

from gnssrx.signals.signal import Transmission


@dataclass(frozen=True)
class Detection:
    """Where a satellite's signal lies, closely enough for the tracking loops to take over."""

    transmission: Transmission
    doppler_hz: float
    """From the nominal IF, so the front end's clock error is included."""
    code_phase_samples: float
    """From the first sample to the first start of the code."""
    cn0_dbhz: float

    @property
    def satellite(self) -> str:
        return self.transmission.label
