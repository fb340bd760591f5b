"""gnssrx scenes"""

from gnssrx.simulation import load_scene


def test_the_scenes_are_copied_and_an_edited_one_is_kept(cli, tmp_path):
    folder = tmp_path / "data"
    assert f"wrote  {folder / 'drive.toml'}" in cli("scenes", folder).stdout
    assert load_scene(folder / "drive.toml").duration_s == 45

    (folder / "drive.toml").write_text("duration_s = 3")
    (folder / "dongle.toml").unlink()
    printed = cli("scenes", folder).stdout
    assert printed.count("wrote") == 1 and (folder / "dongle.toml").exists()
    assert load_scene(folder / "drive.toml").duration_s == 3
    assert cli("scenes", folder).stdout.count("kept") == len(list(folder.iterdir()))
