from .settings import TrackingSettings as TrackingSettings
from .standalone import ChannelTrace as ChannelTrace
from .standalone import track as track
