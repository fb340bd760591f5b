"""gnssrx batch"""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gnssrx.cli._out_option import out_option, overwrite_option

if TYPE_CHECKING:
    from gnssrx.batch.working import JobResult


class _PassingOn(click.Command):
    """Keeps what follows -- for the jobs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:cut])
        ctx.params["options"] = args[cut + 1 :]
        return rest


@click.command(cls=_PassingOn)
@click.argument("files", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@out_option
@overwrite_option
@click.option("--runs", default=1, metavar="N", show_default=True, help="Simulations of each scene.")
@click.option("--seed", default=0, metavar="N", show_default=True, help="Of the first of them.")
@click.option("--workers", type=int, metavar="N", help="Jobs at once.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster, in place of starting one.")
def command(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    runs: int,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    options: list[str],
) -> int:
    """Many recordings, RINEX files or simulated scenes at once, with one summary table.

    Options after -- go to each `run` or `solve`. A bad file fails alone, and a rerun skips what is done.

    \b
    Examples:
      gnssrx batch day*.rnx --out week -- --nav brdc.rnx --no-report
      gnssrx scenes data
      gnssrx batch data/dongle.toml --runs 100 --out campaign -- --pvt ekf
    """
    from gnssrx.batch.cluster import SUMMARY, run_batch
    from gnssrx.batch.jobs import plan_jobs

    jobs, done = plan_jobs(files, options, runs, seed), []

    def show(result: JobResult) -> None:
        done.append(result)
        click.echo(f"{result.name}: {result.message or f'{result.fixes} fixes'}", err=True)

    had_table = (out / SUMMARY).exists()
    results = run_batch(jobs, out, scheduler=scheduler, workers=workers, progress=show, overwrite=overwrite)
    counts = Counter(result.status for result in results)
    earlier = f"; {len(results) - len(done)} were done before" * (len(done) < len(results))
    click.echo(
        f"{len(results)} jobs: {', '.join(f'{count} {status}' for status, count in counts.items())}{earlier}."
    )
    if errors_m := sorted(each.horizontal_rms_m for each in results if each.horizontal_rms_m is not None):
        click.echo(
            f"Horizontal RMS error: median {errors_m[len(errors_m) // 2]:.2f} m, worst {errors_m[-1]:.2f} m."
        )
    if counts["ok"] or not had_table:  # else a note has said where this one is
        click.echo(f"The table is {out / SUMMARY}.")
    return 0 if counts["ok"] else 1 if counts["no fix"] else 2
