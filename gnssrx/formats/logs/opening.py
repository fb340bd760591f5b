"""Opens observations of any kind."""

from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.core.paths import find_files
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs import kinds
from gnssrx.formats.logs.receiver_log import ReceiverLog
from gnssrx.formats.rinex.series import ObservationSeries
from gnssrx.navigation.data import NavigationData

Observations = ObservationSeries | ReceiverLog


def open_observations(
    *paths: str | Path,
    systems: str | None = None,
    navigation: NavigationData | None = None,
    near: GpsTime | None = None,
) -> Observations:
    """Files or patterns of one receiver: RINEX, UBX, RTCM 3 or GnssLogger's text, told apart by their content.

    The orbits in a log are added to `navigation`. RTCM without ephemerides is dated by `near`, which must be within
    three days, or else by the orbits in `navigation`. One address, such as tcp://HOST:PORT or
    serial:///dev/ttyACM0?baud=115200, gives a live stream.
    """
    if not paths:
        raise InputError("There is no observation file to read. Give at least one.")
    known = NavigationData() if navigation is None else navigation
    if any(map(kinds.is_live, paths)):
        if len(paths) > 1:
            raise InputError("A live rover cannot be joined with another. Give one address, or only files.")
        from gnssrx.formats.logs.live_log import LiveLog

        return LiveLog(str(paths[0]), systems, known)
    files = find_files(*paths)
    if (kind := kinds.kind_of_files(files)) == kinds.RINEX:
        return ObservationSeries(files, systems)
    log: ReceiverLog
    if kind == kinds.UBX:
        from gnssrx.formats.logs.ubx_log import UbxLog

        log = UbxLog(files, systems, known)
    elif kind == kinds.RTCM:
        from gnssrx.formats.logs.rtcm_log import RtcmLog

        log = RtcmLog(files, systems, known, near)
    else:
        from gnssrx.formats.logs.gnss_logger import GnssLoggerLog

        log = GnssLoggerLog(files, systems, known)
    if navigation is not None:
        for record in log.records():
            navigation.add(record)
    return log
