from .catalogue import BEIDOU_B1I as BEIDOU_B1I
from .catalogue import GALILEO_E1 as GALILEO_E1
from .catalogue import GLONASS_L1 as GLONASS_L1
from .catalogue import GPS_L1CA as GPS_L1CA
from .catalogue import QZSS_L1CA as QZSS_L1CA
from .catalogue import SIGNALS as SIGNALS
from .signal import Signal as Signal
from .signal import Transmission as Transmission
