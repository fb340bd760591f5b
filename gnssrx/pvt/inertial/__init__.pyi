from .samples import ImuSamples as ImuSamples
