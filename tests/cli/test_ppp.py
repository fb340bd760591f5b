import numpy as np
import pytest

from scripts import evaluate_ppp
from scripts.evaluate_ppp import ESBC, STATIONS, covered, errors_and_sigmas_m, rms_m

ZIM = STATIONS["ZIM2"]


def test_static_zimmerwald_ends_within_3_cm_and_names_its_frame(shared, cli, tmp_path):
    outcome = cli("solve", *ZIM.arguments(), "--ppp", "--static", "--out", tmp_path)
    errors_m, sigmas_m = errors_and_sigmas_m(tmp_path / "fixes.csv", ZIM.position_m)
    assert np.linalg.norm(errors_m[-1]) < 0.03 and covered(errors_m, sigmas_m) == 1
    assert "120 fixes from 120 epochs by static PPP: 120 ppp." in outcome.stdout
    assert "antenna reference point, in IGc20 at epoch 2026.362" in outcome.stdout
    assert "Not applied: phase biases that belong to these clocks" in outcome.stdout
    assert "Not applied: orbits of Galileo, GLONASS, BeiDou (not in the SP3 file)" in outcome.stdout
    assert "(COD) do not belong to the clocks" in outcome.stderr
    report = (tmp_path / "report.html").read_text()
    assert all(text in report for text in ("Converged after", "Forward minus smoothed", "in IGc20 at epoch"))
    assert "#ppp</styleUrl>" in next(tmp_path.glob("*.kml")).read_text()


def test_kinematic_zimmerwald_is_within_5_cm_in_its_second_half_hour(shared, cli, tmp_path):
    assert cli("solve", *ZIM.arguments(), "--ppp", "--out", tmp_path, "--no-report").status == 0
    errors_m, sigmas_m = errors_and_sigmas_m(tmp_path / "fixes.csv", ZIM.position_m)
    assert rms_m(errors_m[60:])[0] < 0.042 and covered(errors_m, sigmas_m) > 0.95


def test_sp3_clocks_without_antex_run_and_say_what_they_lack(shared, cli, tmp_path):
    station = STATIONS["PASA"]
    outcome = cli(
        "solve", *station.arguments(with_antex=False), "--ppp", "--static", "--out", tmp_path, "--no-report"
    )
    for lack in ("900 s apart", "no Bias-SINEX file", "the satellites' antennas", "the receiver's antenna"):
        assert lack in outcome.stdout
    errors_m, sigmas_m = errors_and_sigmas_m(tmp_path / "fixes.csv", station.position_m)
    assert np.hypot(*errors_m[-1, :2]) < 0.09 and (np.abs(errors_m[-1]) < 3 * sigmas_m[-1]).all()


def test_products_of_another_day_are_named(shared, cli, tmp_path):
    arguments = STATIONS["PASA"].arguments()[0], *ZIM.arguments()[1:]
    outcome = cli("solve", *arguments, "--ppp", "--out", tmp_path)
    assert outcome.status != 0 and "do not cover the observations" in outcome.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--ppp", "--base", "base.obs"), "Give only one of them"),
        (("--ppp", "--single-epoch"), "--single-epoch is for RTK"),
        (("--ppp", "--rtk", "dgnss"), "needs a base station"),
        (("--ppp", "--rover-antenna", "TRM59800.0 NONE"), "Did you mean"),
        (("--static",), "or use --ppp"),
    ],
)
def test_options_that_do_not_go_together_are_refused(shared, cli, tmp_path, options, words):
    outcome = cli("solve", *ZIM.arguments(), *options, "--out", tmp_path)
    assert outcome.status != 0 and words in outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize("clocks", ["CLK", "SP3"])
def test_six_hours_of_esbc_beside_rnx2rtkp(shared, peer, tmp_path, clocks):
    """`scripts.evaluate_ppp day` does the same with the whole day."""
    peer("rnx2rtkp")
    files = evaluate_ppp.unpacked_day(tmp_path)[: None if clocks == "CLK" else -1]
    files[0].write_text(files[0].read_text().partition("> 2020 06 25 06")[0])
    arguments = [files[0], *(part for each in files[1:] for part in ("--nav", each)), "--forward-only"]
    ours_m = evaluate_ppp.ours(tmp_path, ESBC.position_m, *arguments)[0][240:]
    theirs_m = errors_and_sigmas_m(evaluate_ppp.peer(tmp_path, files, "kine", "GER"), ESBC.position_m)[0][
        240:
    ]
    assert np.hypot(*ours_m.std(axis=0)[:2]) < np.hypot(*theirs_m.std(axis=0)[:2])
    assert np.hypot(*ours_m.std(axis=0)[:2]) < (0.02 if clocks == "CLK" else 0.03)
