from pathlib import Path

from matplotlib.image import imread

from delay_ranging.cli import reproduce_command
from delay_ranging.cli.main import main
from delay_ranging.evaluation.paper import room_study


def rows(text):
    return {tuple(cell.strip() for cell in line.split("|")) for line in text.splitlines()}


def test_draws_every_figure_and_the_table_that_the_docs_quote(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(room_study, "MAP_STEP", 0.5)
    monkeypatch.setattr(reproduce_command, "DOTS_PER_INCH", 30)
    assert main(["reproduce", "--output", str(tmp_path), "--trials", "10"]) == 0
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == 7
    assert all(imread(picture).std() > 0.05 for picture in pictures)
    table = (tmp_path / "table.md").read_text()
    assert capsys.readouterr().out == table
    # These rows depend on neither the number of trials nor the maps' resolution.
    fixed = "\n".join(line for line in table.splitlines() if "3 m" in line or "eq. (" in line)
    assert len(rows(fixed)) == 7
    assert rows(fixed) <= rows((Path(__file__).parents[2] / "docs/paper.md").read_text())


def test_refuses_a_file_as_its_folder(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert main(["reproduce", "--output", str(tmp_path / "notes")]) == 2
    assert "is not a folder" in capsys.readouterr().err
