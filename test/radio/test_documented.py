import re
from pathlib import Path

from delay_ranging.radio.decoder import PARSERS, Decoder
from delay_ranging.radio.link_budget import LinkBudget
from delay_ranging.radio.records import TICK, Drop

DOCS = Path(__file__).parents[2] / "docs"
FORMATS = (DOCS / "radio-logs.md").read_text(encoding="utf-8")


def test_the_example_line_means_what_its_table_says():
    (record,) = Decoder().feed(re.search(r"^\$CIR.*\n", FORMATS, re.MULTILINE)[0].encode())
    assert (record.sender, record.sequence, record.taps[0]) == (0x4C07, 42, 14 - 9j)
    assert round(record.first_tap_time() / TICK) == 0x4C2C000159 + 64 * 742 - 47632


def test_the_example_record_is_the_example_line():
    line, compact = (
        Decoder().feed(re.search(rf"^\${mark}.*\n", FORMATS, re.MULTILINE)[0].encode())[0]
        for mark in ("CIR", "UWB")
    )
    assert (compact.sender, compact.first_tap_time()) == (line.sender, line.first_tap_time())
    assert abs(compact.taps - line.taps).max() < compact.tap_step == 2


def test_every_format_and_reason_is_listed():
    for row in (*(f"`{parser.name}`" for parser in PARSERS), *(reason.label for reason in Drop)):
        assert f"\n| {row} |" in FORMATS


def test_the_link_budget_is_the_doctors():
    guide = (DOCS / "hardware.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d{6,})[^|]*\| (.*) \|$", guide, re.MULTILINE)
    assert len(rows) == 3
    for baud, cells in rows:
        for taps, cell in zip((32, 64, 128), cells.split("|"), strict=True):
            budgets = [LinkBudget(int(baud), taps, form) for form in ("compact", "listener")]
            assert cell.strip() == " / ".join(f"{1 / each.record_time:.0f}" for each in budgets)
