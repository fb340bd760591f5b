"""One file over HTTP or HTTPS, with retries and with limits on its time and size."""

import http.client
import ssl
import time
import urllib.error
import urllib.request
from typing import Any, NamedTuple

from gnssrx import __version__

_PIECE_BYTES = 1 << 16
_ABSENT = (404, 410)
_PASSING = (408, 429)


class Limits(NamedTuple):
    silence_s: float = 20.0
    file_s: float = 600.0
    file_bytes: int = 200 << 20
    pauses_s: tuple[float, ...] = (1.0, 3.0)
    """Before each further try."""


class DownloadError(Exception):
    """Its text is the cause. `is_passing`: another try may succeed. `is_of_server`: its other files will fail too."""

    def __init__(self, cause: str, is_passing: bool = False, is_of_server: bool = False) -> None:
        super().__init__(cause)
        self.is_passing, self.is_of_server = is_passing, is_of_server


def download(url: str, limits: Limits) -> bytes | None:
    """None if the server says that it has no such file."""
    for pause_s in limits.pauses_s:
        try:
            return _try_once(url, limits)
        except DownloadError as error:
            if not error.is_passing:
                raise
        time.sleep(pause_s)
    return _try_once(url, limits)


def _try_once(url: str, limits: Limits) -> bytes | None:
    request = urllib.request.Request(url, headers={"User-Agent": f"gnssrx/{__version__}"})
    try:
        with urllib.request.build_opener(_Redirects).open(request, timeout=limits.silence_s) as response:
            return _body(response, limits)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code in _ABSENT:
            return None
        is_busy = error.code >= 500 or error.code in _PASSING
        meaning = http.client.responses.get(error.code, "")
        raise DownloadError(f"the server answered {error.code} {meaning}".strip(), is_busy, is_busy) from None
    except http.client.IncompleteRead:
        raise DownloadError("the download broke off", is_passing=True) from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise _lost(
            getattr(error, "reason", error) if isinstance(error, urllib.error.URLError) else error, limits
        ) from None


def _lost(reason: object, limits: Limits) -> DownloadError:
    if isinstance(reason, ssl.SSLCertVerificationError):
        return DownloadError(f"its certificate is not trusted ({reason.verify_message})", is_of_server=True)
    if isinstance(reason, TimeoutError):
        cause = f"the server was silent for {limits.silence_s:g} s"
    elif isinstance(reason, OSError):
        cause = f"the connection failed ({reason.strerror or reason})"
    else:
        cause = "the answer was not valid HTTP"
    return DownloadError(cause, is_passing=True, is_of_server=True)


def _body(response: http.client.HTTPResponse, limits: Limits) -> bytes:
    content, deadline = bytearray(), time.monotonic() + limits.file_s
    # The response's length is what remains of the one that the server stated.
    while len(content) + (response.length or 0) <= limits.file_bytes:
        if not (piece := response.read1(_PIECE_BYTES)):
            if response.length:
                raise http.client.IncompleteRead(b"")
            return bytes(content)
        content += piece
        if time.monotonic() > deadline:
            raise DownloadError(f"the download took over the limit of {limits.file_s:g} s", is_of_server=True)
    raise DownloadError(f"it is over the limit of {limits.file_bytes / 2**20:g} MiB")


class _Redirects(urllib.request.HTTPRedirectHandler):
    """An archive may send us on to its storage, but not to a protocol with less protection."""

    def redirect_request(self, req: urllib.request.Request, *details: Any) -> urllib.request.Request | None:
        redirected = super().redirect_request(req, *details)
        if redirected is not None and redirected.type not in ("https", req.type):
            details[0].close()
            raise DownloadError(f"the server redirects from {req.type} to {redirected.type}")
        return redirected
