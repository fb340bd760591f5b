"""The cache of fetched files. It has the archives' own layout, under a folder for each host, and so does a mirror."""

import os
import tempfile
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from gnssrx.core.cache import cache_path, write_whole
from gnssrx.core.constants import DAY_S
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.time import GpsTime
from gnssrx.formats.fetching.catalogue import Remote
from gnssrx.formats.fetching.checking import fault_of
from gnssrx.formats.fetching.download import DownloadError, Limits, download

MIRROR_VARIABLE, OFFLINE = "GNSSRX_MIRROR", "off"
# A file that was not there is asked for again after this share of its day's age, as a browser would.
_ABSENCE_SHARE, _LONGEST_ABSENCE_S = 0.1, 30 * DAY_S


class Store:
    """`announce` is told the address of each file that has been fetched."""

    def __init__(self, announce: Callable[[str], object] | None = None, limits: Limits | None = None) -> None:
        self.now = GpsTime.from_utc(datetime.now(UTC))
        self.mirror = _checked_mirror(os.environ.get(MIRROR_VARIABLE, "").strip())
        self.failures: dict[str, str] = {}
        """The cause, by the address of the file or the name of the server."""
        self._announce, self._limits = announce, limits or Limits()
        self._absent: dict[Remote, str] = {}
        try:
            self.folder = cache_path("archives")
        except RuntimeError:
            raise InputError(
                "There is no home folder for the cache. Set GNSSRX_CACHE_DIR to a folder."
            ) from None

    def get(self, remote: Remote) -> Path | None:
        """From the cache, or else fetched into it. None if it cannot be had."""
        path = self.folder / remote.address
        fetched = _written(path)
        if fetched is not None and (fetched >= remote.settles or self.now - fetched < remote.renewal_s):
            return path
        if self._fetch(remote, path):
            return path
        if fetched is not None:
            warnings.warn(
                f"{path.name} was still growing when it was fetched, at {fetched.utc():%Y-%m-%d %H:%M} UTC, and could "
                "not be fetched again. That copy is used.",
                DataWarning,
                2,
            )
        return None if fetched is None else path

    def remember_absences(self) -> None:
        """Once other files have served, so that the next run need not ask for these again."""
        for remote, url in self._absent.items():
            write_whole(self._absence_path(remote), url.encode())

    def _fetch(self, remote: Remote, path: Path) -> bool:
        url = f"{self.mirror}/{remote.address}" if self.mirror else f"https://{remote.address}"
        server = urlsplit(url).netloc
        if self.mirror == OFFLINE or {server, url} & self.failures.keys() or self._was_absent(remote, url):
            return False
        try:
            content = download(url, self._limits)
        except DownloadError as error:
            self.failures[server if error.is_of_server else url] = str(error)
            return False
        if content is None:
            self._absent[remote] = url
            return False
        with tempfile.TemporaryDirectory() as folder:
            (draft := Path(folder, path.name)).write_bytes(content)
            if fault := fault_of(draft, remote):
                self.failures[url] = fault
                return False
        if not write_whole(path, content):
            raise InputError(
                f"Cannot write {path}. Free some space, or set GNSSRX_CACHE_DIR to a folder that can be written."
            )
        if self._announce is not None:
            self._announce(url)
        return True

    def _was_absent(self, remote: Remote, url: str) -> bool:
        if remote in self._absent:
            return True
        note = self._absence_path(remote)
        if (asked := _written(note)) is None or note.read_bytes() != url.encode():
            return False
        return self.now - asked < min(
            _ABSENCE_SHARE * (asked - remote.start - remote.length_s), _LONGEST_ABSENCE_S
        )

    def _absence_path(self, remote: Remote) -> Path:
        return self.folder / "absent" / remote.address


def _written(path: Path) -> GpsTime | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # A power cut can leave a file without its content.
    return GpsTime.from_utc(datetime.fromtimestamp(status.st_mtime, UTC)) if status.st_size else None


def _checked_mirror(text: str) -> str:
    if text.lower() in ("", OFFLINE):
        return text.lower()
    try:
        parts = urlsplit(text)
        is_sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_sound = False
    # The text is not shown, since it may hold a password.
    if not (is_sound and text.isascii() and text.isprintable()) or set(text) & set("@?# "):
        raise InputError(
            f"{MIRROR_VARIABLE} must be an address such as https://HOST/FOLDER, without a login or a query, or "
            f"'{OFFLINE}' to use only the cache. Correct it, or unset it to use the public archives."
        )
    return text.rstrip("/")
