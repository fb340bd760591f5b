"""Spreads jobs over a Dask cluster, and writes their summary."""

import csv
import io
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path
from typing import Any

from gnssrx.batch.jobs import Job
from gnssrx.batch.working import DRAFTS, JobResult, do_job, failure, finished_result, stop_jobs
from gnssrx.core.errors import InputError, require_within
from gnssrx.core.paths import make_folder, refuse_overwriting
from gnssrx.core.results import free_name, single_result, tell_moved
from gnssrx.core.threads import thread_count

SUMMARY = "summary.csv"
_CONNECT_S, _WORKERS_S = 10, 60
_Work = Callable[[Job], JobResult]


def run_batch(
    jobs: Sequence[Job],
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[JobResult], object] = lambda _result: None,
    overwrite: bool = False,
) -> list[JobResult]:
    """The results in the jobs' order. Those that `out` holds already are not computed again.

    Without `scheduler`, a cluster of `workers` is started in this process. A scheduler's workers must have
    gnssrx, and see the files and `out` under the same paths. Earlier results that new ones replace are moved aside,
    or deleted if `overwrite` is set.
    """
    if workers is not None:
        require_within("--workers", workers, 1, 1024)
        if scheduler is not None:
            raise InputError("A scheduler brings its own workers. Give --scheduler or --workers, not both.")
    out = Path(out).absolute()
    refuse_overwriting([out / SUMMARY], {job.path for job in jobs})
    make_folder(out)
    results = {job.name: result for job in jobs if (result := finished_result(job, out)) is not None}
    aside = free_name(out, "earlier-jobs", time.time())
    work = partial(do_job, out=out, aside=aside, overwrite=overwrite)
    try:
        if waiting := [job for job in jobs if job.name not in results]:
            with closing(_compute(waiting, work, scheduler, workers)) as computed:
                for result in computed:
                    results[result.name] = result
                    progress(result)
    finally:
        stop_jobs()  # a worker may have begun one more while the cluster was closing
        ordered = [results[job.name] for job in jobs if job.name in results]
        shutil.rmtree(out / DRAFTS, ignore_errors=True)
        with suppress(OSError):
            aside.rmdir()  # if it is empty
        if aside.exists():
            tell_moved(aside)
        if ordered:
            _write_summary(out / SUMMARY, ordered, overwrite)
    return ordered


def _compute(jobs: Sequence[Job], work: _Work, scheduler: str | None, workers: int | None) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A batch needs Dask. From gnssrx's folder, run: pip install '.[batch]'") from None
    return _results(distributed, _connect(distributed, scheduler, workers), jobs, work)


def _connect(distributed: Any, scheduler: str | None, workers: int | None) -> Any:
    if scheduler is None:  # each job starts its own processes, so threads are workers enough
        return distributed.Client(
            processes=False,
            n_workers=1,
            threads_per_worker=thread_count(workers),
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # even so it takes a port, by default 8787
            host="127.0.0.1",
            protocol="tcp://",
            silence_logs=logging.ERROR,
        )
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler: {error}. Start it with `dask scheduler`.") from None
    try:
        client.wait_for_workers(1, timeout=_WORKERS_S)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler has no worker. Start one with `dask worker {scheduler}`.") from None
    return client


def _results(distributed: Any, client: Any, jobs: Sequence[Job], work: _Work) -> Iterator[JobResult]:
    with client, ExitStack() as stack:
        stack.callback(stop_jobs)
        futures = dict(zip(client.map(work, jobs, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # its workers died again and again, or the scheduler went away
                yield failure(
                    futures[future], f"The cluster lost it ({type(error).__name__}). Run the batch again."
                )


def _write_summary(path: Path, results: Sequence[JobResult], overwrite: bool) -> None:
    def cell(value: object) -> object:
        """A spreadsheet would take such text for a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    writer = csv.writer(table := io.StringIO(), lineterminator="\n")
    writer.writerow(field.name for field in fields(JobResult))
    writer.writerows(map(cell, astuple(result)) for result in results)
    content = table.getvalue().encode("utf-8", "replace")
    if path.is_file() and path.read_bytes() == content:  # a rerun that had nothing to do
        return
    with single_result(path, overwrite=overwrite) as files:
        files.path(path.name).write_bytes(content)
        files.keep()
        if any(result.status == "ok" for result in results):
            files.publish()
