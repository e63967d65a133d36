"""Workbooks as spreadsheet programs and libraries write them."""

import zipfile
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import sweepcube as sc
from sweepcube import limits
from tests.support import observations

HEADER = ["date", "active"]
TABLE = [HEADER, [date(2020, 3, 1), 1.234], [datetime(2020, 3, 15, 12), 0.25]]
READ = ([0, 14.5], [1.234, 0.25])
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("data.xlsx")
    return book


def rewrite(part, old, new):
    """Change the XML, to get what other programs write."""
    with zipfile.ZipFile("data.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    text = parts[part].decode().replace(" />", "/>").replace("<v></v>", "<v/>")
    assert old in text
    with zipfile.ZipFile("data.xlsx", "w") as archive:
        for name, content in {**parts, part: text.replace(old, new)}.items():
            archive.writestr(name, content)


def read(**section):
    found = observations.read("data.xlsx", **section)
    return found.times.tolist(), found.values[0].tolist()


def test_titles_margins_notes_and_formats():
    rows = [["Active cases"], [], *([None, *row] for row in TABLE), [None] * 5 + ["checked"]]
    book = workbook(Notes=[["date", "of the report"], ["active", "cases"]], Data=rows)
    book["Data"]["C5"].number_format = "0%"
    book["Data"]["C4"].number_format = "0"
    book.save("data.xlsx")
    assert read() == read(decimal=",", date_format="%d/%m/%Y") == READ


def test_a_wrongly_stated_size_cuts_nothing_off():
    workbook(Data=TABLE)
    rewrite(SHEET, 'ref="A1:B3"', 'ref="A1:B2"')
    assert read() == READ


def test_several_tables_need_a_choice_unless_hidden():
    book = workbook(North=[HEADER, [1, 7]], South=TABLE)
    with pytest.raises(sc.SweepcubeError, match=r'North, South.*set \[fit\] sheet to "North"'):
        read()
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'South'"):
        read(sheet="south")
    assert read(sheet="South") == READ
    book["North"].sheet_state, book.active = "hidden", 1
    book.save("data.xlsx")
    assert read() == READ


@pytest.mark.parametrize("first", [date(2020, 3, 1), 42429])
def test_the_date_system_of_1904(first):
    book = workbook(Data=[HEADER, [first, 5]])
    book.epoch = MAC_EPOCH
    book.save("data.xlsx")
    assert read(origin="2020-02-28") == ([2], [5])


def test_numbers_as_text():
    workbook(Data=[HEADER, [1, "1.234,5"], [2, 1.234], [3, "25%"]])
    assert read()[1] == [1234.5, 1.234, 0.25]
    workbook(Data=[HEADER, [1, "1.234"], [2, 0.5]])
    with pytest.raises(sc.SweepcubeError, match=r"could be 1\.234 or 1234"):
        read()


def test_formulas():
    workbook(Data=[HEADER, [1, 4], [2, "=B2*2"]])
    with pytest.raises(sc.SweepcubeError, match=r"line 3: '=B2\*2'.*no saved result"):
        read()
    rewrite(SHEET, "<v/>", "<v>0</v>")  # as XlsxWriter leaves it
    with pytest.raises(sc.SweepcubeError, match="no saved result"):
        read()
    rewrite("xl/workbook.xml", 'fullCalcOnLoad="1"', "")
    assert read()[1] == [4, 0]
    rewrite(SHEET, "<v>0</v>", "<v>8</v>")
    assert read()[1] == [4, 8]
    rewrite(SHEET, '<c r="B3"><f>B2*2</f><v>8</v>', '<c r="B3" t="str"><f>""</f><v/>')
    assert str(read()[1]) == "[4.0, nan]"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([date(2020, 3, 20), "#DIV/0!"], "line 3.*spreadsheet's error.*leave the cell empty"),
        ([date(2020, 3, 20), True], "'True' under active is not a number"),
        ([date(2020, 3, 20), date(2020, 5, 1)], "'2020-05-01' under active is not a number"),
        (["15/03/2020", 2], "swapped their days and months"),
    ],
)
def test_cells_that_are_refused(row, cause):
    workbook(Data=[HEADER, [date(2020, 1, 3), 1], row])
    with pytest.raises(sc.SweepcubeError, match=cause):
        read()


def test_other_formats_and_damage():
    workbook(Data=TABLE)
    rewrite(SHEET, "</sheetData>", "")
    with pytest.raises(sc.SweepcubeError, match="nor a workbook that can be read"):
        read()
    Path("data.xlsx").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(500))
    with pytest.raises(sc.SweepcubeError, match=r"old \.xls workbook.*Save it as \.xlsx"):
        read()
    with zipfile.ZipFile("data.xlsx", "w") as archive:
        archive.writestr("content.xml", "<document-content/>")
    with pytest.raises(sc.SweepcubeError, match=r"\.ods.*Save it as \.xlsx"):
        read()


@pytest.mark.parametrize("limit", ["WORKBOOK_BYTES", "WORKBOOK_CELLS"])
def test_limits(monkeypatch, limit):
    workbook(Data=TABLE)
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(sc.SweepcubeError, match="more than the limit"):
        read()


def test_a_table_design_is_the_same_study_as_from_csv():
    workbook(Old=[["beta", "gamma"], [1, 1]], New=[["beta", "gamma"], [1 / 3, 0.125], [2, 1e-7]])
    Path("data.csv").write_text(f"beta,gamma\n{1 / 3},0.125\n2,1e-7\n")
    first, second = (
        sc.Study(model="sir", design=design, outputs={"R0": "R0"}).to_dict()
        for design in ({"file": "data.xlsx", "sheet": "New"}, {"file": "data.csv"})
    )
    assert first == second
