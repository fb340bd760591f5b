from .smoothing import CarrierSmoother as CarrierSmoother
