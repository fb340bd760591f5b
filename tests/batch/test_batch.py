import csv
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import distributed
import pytest

from gnssrx.batch import plan_jobs, run_batch
from gnssrx.batch.working import do_job
from gnssrx.core import InputError

SCENE = "duration_s = 10\n[sky]\nelevation_mask_deg = 15\n[front_end]\nrate_hz = 2.048e6\n"


@pytest.fixture
def rinex(shared, tmp_path):
    folder = shared / "observations/static-geonet-3km"
    [rover], [orbits] = folder.glob("0759*o*"), folder.glob("0759*n*")
    copies = [shutil.copy(rover, tmp_path / f"site{index}.obs") for index in range(4)]
    return copies, ["--nav", str(orbits), "--no-report", "--pvt", "ls"]


def table(out):
    return list(csv.DictReader((out / "summary.csv").read_text().splitlines()))


def test_a_bad_file_fails_alone_and_a_rerun_skips_what_is_done(cli, rinex, tmp_path):
    (files, options), out = rinex, tmp_path / "out"
    (bad := tmp_path / "=cmd.rnx").write_text("no RINEX here")
    arguments = ("batch", files[0], bad, files[1], "--out", out, "--", *options)
    assert cli(*arguments).status == 0
    rows = table(out)
    assert [(row["name"], row["status"]) for row in rows] == [
        ("site0", "ok"),
        ("'=cmd", "failed"),
        ("site1", "ok"),
    ]
    assert int(rows[0]["fixes"]) > 100 and "not a RINEX file" in rows[1]["message"]

    written = [(out / name / "fixes.csv").stat().st_mtime_ns for name in ("site0", "site1")]
    files[1].touch()
    assert "1 were done before" in cli(*arguments).stdout and table(out) == rows
    assert (out / "site0/fixes.csv").stat().st_mtime_ns == written[0]
    assert (out / "site1/fixes.csv").stat().st_mtime_ns > written[1]
    assert {path.name for path in out.iterdir()} == {"site0", "site1", "=cmd", "summary.csv"}


@pytest.mark.slow
def test_a_campaigns_results_depend_on_the_seed_alone(cli, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    (tmp_path / "brief.toml").write_text(SCENE.replace("10", "0.01", 1))
    assert cli("simulate", tmp_path / "brief.toml", tmp_path / "orbits").status == 0
    options = ["--nav", str(tmp_path / "orbits.nav.rnx"), "--signals", "gps-l1ca", "--no-report"]
    both = run_batch(
        plan_jobs([tmp_path / "scene.toml"], options, runs=2, seed=4), tmp_path / "two", workers=2
    )
    alone = do_job(*plan_jobs([tmp_path / "scene.toml"], options, seed=5), tmp_path / "one")
    assert both[1] == alone and both[0].horizontal_rms_m != alone.horizontal_rms_m < 3


@pytest.mark.slow
def test_a_scene_with_two_bands_is_received_on_both(cli, tmp_path):
    streams = "[[streams]]\nrate_hz = 2.048e6\n[[streams]]\ncenter_hz = 1227.6e6\nrate_hz = 2.048e6\n"
    for name, duration_s in (("brief", 0.01), ("scene", 10)):
        text = f'duration_s = {duration_s}\nsignals = ["gps-l1ca", "gps-l2c"]\n{streams}'
        (tmp_path / f"{name}.toml").write_text(text)
    assert cli("simulate", tmp_path / "brief.toml", tmp_path / "orbits").status == 0
    [job] = plan_jobs([tmp_path / "scene.toml"], ["--nav", str(tmp_path / "orbits.nav.rnx"), "--no-report"])
    assert do_job(job, tmp_path / "out").horizontal_rms_m < 3
    assert "gps-l2c" in (tmp_path / "out" / job.name / "log.txt").read_text().split("Band L2")[1]


@pytest.mark.slow
def test_a_real_cluster_equals_the_serial_result_though_a_worker_is_killed(rinex, tmp_path):
    jobs, dask = plan_jobs(*rinex), Path(sys.executable).with_name("dask")
    serial = [do_job(job, tmp_path / "serial") for job in jobs]
    meeting = ("--scheduler-file", tmp_path / "scheduler.json", "--host", "127.0.0.1", "--no-dashboard")
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(
                subprocess.Popen([dask, *arguments, *meeting], stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        workers = [
            start("worker", "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
            for _ in range(2)
        ]
        with distributed.Client(scheduler_file=str(meeting[1]), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address

        def kill_one(_result):
            time.sleep(0.1)  # it is then in the middle of a job
            workers[0].kill()

        assert run_batch(jobs, tmp_path / "cluster", scheduler=address, progress=kill_one) == serial
    for job in jobs:
        one, other = (
            (tmp_path / side / job.name / "fixes.csv").read_bytes() for side in ("serial", "cluster")
        )
        assert one == other


def test_a_folder_of_other_files_is_left_alone(rinex, tmp_path):
    (tmp_path / "out/site0").mkdir(parents=True)
    (tmp_path / "out/site0/notes.txt").write_text("mine")
    assert do_job(plan_jobs(*rinex)[0], tmp_path / "out").status == "failed"
    assert (tmp_path / "out/site0/notes.txt").read_text() == "mine"


def test_like_names_get_folders_of_their_own_and_absurd_sizes_are_refused():
    assert len({job.name for job in plan_jobs(["a/x.bin", "b/x.bin", "b/x.bin", "b/x.obs.gz"])}) == 3
    with pytest.raises(InputError, match="--runs"):
        plan_jobs(["scene.toml"], runs=10**9)
