import json


def text_of(path):
    notebook = json.loads(path.read_text("utf-8"))
    assert notebook["nbformat"] == 4
    assert not any(cell.get("outputs") for cell in notebook["cells"])
    return "\n".join("".join(cell["source"]) for cell in notebook["cells"])


def test_the_students_notebooks_hold_no_solution(cli, tmp_path):
    assert cli("labs", tmp_path / "new/labs").status == cli("labs", tmp_path, "--solutions").status == 0
    blanks = sorted((tmp_path / "new/labs").iterdir())
    assert sorted(int(path.name.partition("-")[0]) for path in blanks) == list(range(1, 13))
    for path in blanks:
        blank, solved = text_of(path), text_of(tmp_path / f"{path.stem}-solution.ipynb")
        assert blank.count("raise NotImplementedError  #") == blank.count("### Exercise") > 0
        assert "**Answer.**" not in blank
        assert solved.count("**Answer.**") == blank.count("**Question.**") > 0
        assert "# your code" not in solved
        assert "# solution" not in blank + solved


def test_a_students_work_is_never_overwritten(cli, tmp_path):
    cli("labs", tmp_path)
    first, second = sorted(tmp_path.iterdir())[:2]
    first.write_text("my work")
    second.unlink()
    outcome = cli("labs", tmp_path)
    assert (outcome.status, first.read_text(), second.exists()) == (0, "my work", True)
    assert (outcome.stdout.count("kept "), outcome.stdout.count("wrote ")) == (11, 1)


def test_a_folder_that_cannot_be_made_is_named(cli, tmp_path):
    (tmp_path / "file").touch()
    outcome = cli("labs", tmp_path / "file/labs")
    assert (outcome.status, "Cannot make the folder" in outcome.stderr) == (2, True)
