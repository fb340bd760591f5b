"""Does one job, in processes of its own so that no failure reaches another, and keeps the result."""

import csv
import filecmp
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal
from weakref import WeakSet

from gnssrx.batch.jobs import Job
from gnssrx.core.results import free_name

FORMAT_VERSION = 1
DRAFTS = ".unfinished"
_RECORD, _LOG = "job.json", "log.txt"
# What a job's folder may hold that is not the user's.
_OWN_FILES = {
    _RECORD, _LOG, "truth.csv", "fixes.csv", "fixes.nmea", "track.gpx", "inertial.csv", "observations.rnx",
    "track.kml", "track.geojson", "navigation.rnx", "tracking.csv", "summary.json", "report.html",
}  # fmt: skip
_running: set[subprocess.Popen[str]] = set()
_stopped: WeakSet[subprocess.Popen[str]] = WeakSet()


@dataclass(frozen=True)
class JobResult:
    """One row of the summary. The errors are None without truth."""

    name: str
    source: str
    seed: int | None
    status: Literal["ok", "no fix", "failed"]
    fixes: int = 0
    fixed: int = 0
    median_lat_deg: float | None = None
    median_lon_deg: float | None = None
    median_height_m: float | None = None
    horizontal_rms_m: float | None = None
    vertical_rms_m: float | None = None
    message: str = ""


class _FailedError(Exception):
    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


def failure(job: Job, message: str) -> JobResult:
    return JobResult(job.name, str(job.path), job.seed, "failed", message=message)


def finished_result(job: Job, out: Path) -> JobResult | None:
    """What an earlier batch left for just this job. A failure is tried again."""
    try:
        record = json.loads((out / job.name / _RECORD).read_bytes())
        result = JobResult(**record["result"])
        return result if record["fingerprint"] == job.fingerprint() and result.status != "failed" else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def do_job(job: Job, out: Path, aside: Path | None = None, overwrite: bool = False) -> JobResult:
    """The folder appears whole or not at all, so a worker may die at any moment. An earlier one goes into `aside`."""
    target = out / job.name
    if target.exists() and (not (target / _RECORD).is_file() or target in job.path.parents):
        return failure(job, f"{target} holds other files, and is left alone. Choose another --out.")
    try:
        (out / DRAFTS).mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=out / DRAFTS)) / job.name
        draft.mkdir()
        fingerprint = job.fingerprint()
        try:
            result = JobResult(job.name, str(job.path), job.seed, "ok", **_carry_out(job, draft))
        except _FailedError as error:
            result = JobResult(
                job.name,
                str(job.path),
                job.seed,
                "no fix" if error.status == 1 else "failed",
                message=error.message,
            )
        record = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "result": asdict(result)}
        (draft / _RECORD).write_text(json.dumps(record, indent=2) + "\n")
        if not target.exists():
            draft.rename(target)
        elif result.status == "ok" or (result.status == "no fix" and _status(target) != "ok"):
            _replace(target, draft, aside or free_name(out, "earlier", time.time()), overwrite)
        shutil.rmtree(draft.parent, ignore_errors=True)
    except OSError as error:
        return failure(job, f"{error}. Check that the worker sees the same folders, and has room.")
    return result


def stop_jobs() -> None:
    """Those of this process. Ctrl-C reaches them by itself, but `kill` does not."""
    for process in list(_running):
        _stopped.add(process)
        process.terminate()


def _status(folder: Path) -> str:
    try:
        return str(json.loads((folder / _RECORD).read_bytes())["result"]["status"])
    except (ValueError, KeyError, TypeError):
        return "ok"  # what cannot be read is not given up lightly


def _replace(target: Path, draft: Path, aside: Path, overwrite: bool) -> None:
    """Each folder moves in one step. What the user has added to the earlier one keeps its place."""
    aside.mkdir(exist_ok=True)
    earlier = target.rename(aside / target.name)
    draft.rename(target)
    for path in sorted(earlier.iterdir()):
        if path.name not in _OWN_FILES and not (target / path.name).exists():
            path.rename(target / path.name)
    # A job that was done again to the same effect has left nothing to keep.
    results = [path.name for path in earlier.iterdir() if path.name not in (_RECORD, _LOG)]
    if overwrite or filecmp.cmpfiles(earlier, target, results, shallow=False)[0] == results:
        shutil.rmtree(earlier)


def _carry_out(job: Job, folder: Path) -> dict[str, Any]:
    sources, truth = [job.path], job.truth
    if job.kind == "scene":  # the samples are large, and the seed makes them again
        samples, truth = folder.parent / ".scene.sigmf-data", folder / "truth.csv"
        _call(job, folder, "simulate", job.path, samples, "--seed", job.seed)
        samples.with_suffix(".truth.csv").rename(truth)
        sources = sorted(folder.parent.glob(".scene*.sigmf-data"))  # one for each band
    command = ("solve", *sources) if job.kind == "solve" else ("run", *sources, "--threads", 1)
    _call(job, folder, *command, *job.options, "--out", folder)

    with (folder / "fixes.csv").open() as file:
        rows = [
            [row[name] for name in ("lat_deg", "lon_deg", "height_m", "quality")]
            for row in csv.DictReader(file)
        ]
    *place, qualities = zip(*rows, strict=True)
    medians = [sorted(map(float, column))[len(rows) // 2] for column in place]
    values: dict[str, Any] = dict(
        zip(("median_lat_deg", "median_lon_deg", "median_height_m"), medians, strict=True)
    )
    if truth.is_file():
        try:
            [errors] = json.loads(_call(job, folder, "compare", folder / "fixes.csv", truth, "--json"))[
                "solutions"
            ]
            values |= {
                f"{axis}_rms_m": round(errors[axis]["rms_m"], 4) for axis in ("horizontal", "vertical")
            }
        except _FailedError as error:
            values["message"] = error.message
    return values | {"fixes": len(rows), "fixed": qualities.count("fixed")}


def _call(job: Job, folder: Path, *arguments: object) -> str:
    with subprocess.Popen(
        [sys.executable, "-m", "gnssrx", *map(str, arguments)],
        cwd=job.working_folder,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        _running.add(process)
        try:
            stdout, stderr = process.communicate()
        finally:
            _running.discard(process)
    with (folder / _LOG).open("a", encoding="utf-8") as log:
        log.write(stderr + stdout)
    if process in _stopped:  # a run that is stopped before its first fix would pass for one without any
        raise _FailedError(2, "The batch was stopped.")
    if process.returncode:
        lines = stderr.strip().splitlines() or [f"It ended with status {process.returncode}."]
        raise _FailedError(process.returncode, lines[-1].removeprefix("error: "))
    return stdout
