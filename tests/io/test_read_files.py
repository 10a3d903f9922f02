"""Files as people save them give the sample that a clean file gives, or a clear error."""

import codecs
import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._io.encoding import decode
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("error::jaxlife._base.errors.InferenceWarning")

CLEAN = "time,status,count,line\n12.5,1,1,Sud\n980.25,1,2,Nord\n2400,0,1200,Sud\n"
ROWS = [[12.5, "Sud", 1, 1], [980.25, "Nord", 1, 2], [2400, "Sud", 0, 1200]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


def read(content, **options):
    return jl.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def rows(sample):
    return sample.table().to_numpy().tolist()


def times(sample):
    return sample.table()["time"].tolist()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SHEET = [["Hours", "Group", "Event", "Quantity"], *ROWS]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "legacy title": ("Prüfstand \u2013 5 €\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "excel unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": CLEAN.replace("12.5", '"12,5"').replace("980.25", '"980,25"'),
    "spaced thousands": EUROPEAN.replace("2400", "2\u00a0400"),
    "both marks": EUROPEAN.replace("2400", "2.400,0").replace("1200", "1.200"),
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("Sud", ' "Sud" '),
    "header case": " TIME , Status,COUNT ,Line\n" + BODY,
    "usual names": "Time to failure (h),event,Quantity,group\n" + BODY,
    "title": "Bench 4, March; run 2\n\n" + CLEAN,
    "title of a column's name": "Hours\nDuration,500\n,,,\n" + CLEAN,
    "title and decimal commas": "Days, bench 4;;;\n" + EUROPEAN,
    "units row": "time,status,count,line\n(h),,,\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "index column": "".join(f"{i or ''},{row}\n" for i, row in enumerate(CLEAN.split())),
    "extra column": CLEAN.replace("\n", ',"a, b\nc"\n'),
    "xlsx": workbook(data=SHEET),
    "xlsx with a title": workbook(data=[["Bench 4"], [], *([None, *row] for row in SHEET), []]),
    "xlsx after notes": workbook(notes=[["Run by the lab in", 2024]], data=SHEET),
    "xlsx of text": workbook(data=[[str(cell) for cell in row] for row in SHEET]),
    "xlsx with a formula elsewhere": workbook(data=[SHEET[0], [*ROWS[0], "=A2*2"], *ROWS[1:]]),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_sample(form):
    assert rows(read(SAVED[form])) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n12\n30.25\n",
        "Lifetimes of lamps, bench 2\n\n0.5\n12\n30.25",
        "x\n0.5\n12\n30.25\n",
        "time\n0,5\n12\n30,25\n",
        "x\n0,5\n12\n30,25\n",
        "0,50\n12,00\n30,25\n",
        "time,\n0.5,\n12,\n30.25,\n",
        ";0,5;\n;12;\n;30,25;\n",
        "Failure time\n0.5\n12\n30.25\n",
        workbook(data=[[0.5], [12], [30.25]]),
    ],
    ids=range(10),
)
def test_a_bare_column_of_times(content):
    assert times(read(content)) == [0.5, 12, 30.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff \n,,\n", "is empty"),
        ("time,status\n", "no rows"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or password-protected"),
        (b"PK\x03\x04 and no more", "xlsx workbook"),
        (CLEAN.encode("utf-16")[:-1], "not valid UTF-16"),
        ("12,1\n15,0\n", "no header"),
        ("a,b\n12,1\n", "No column is the time. The columns are: 'a', 'b'"),
        ("12a\n15\n", "Row 1, column 'time' holds '12a'"),
        ("NA\n15\n", "Row 1, column 'time' holds 'NA'"),
        ("Title\n\ntime,status\n1,1\n\nsoon,1\n", "Row 6, column 'time' holds 'soon'"),
        ("time,status\n1,234,1\n", "Row 2 has more cells"),
        ('time,note\n1,"open\n2,b\n', "quotation mark"),
        ("time,status\n1,1\ntime,status\n2,1\n", "Row 3, column 'time'"),
        ('time\n"1,234"\n980\n', "Row 2, column 'time' holds '1,234'.*decimals or thousands"),
        ('time,count\n2.5,"1,234"\n', "column 'count' holds '1,234'"),
        ("time\tstatus\n1,234\t1\n", "decimals or thousands"),
        ("time;status\n980;1\n1.234;1\n", "Row 3.*decimals or thousands"),
        ("time;status\n9,5;1\n1.25;1\n", "Use one mark"),
        ("time\n1_000\n", "not a number"),
        ("time\n5\n120*\n", "marks a unit that had not failed"),
        ("time,status\n2024-01-02,1\n", "not a date"),
        (workbook(a=SHEET, b=SHEET), "'a', 'b'.*--sheet"),
        (workbook(a=[["time", "removed"], [1, 0], [2, "=1+1"]]), "Row 3.*without its value"),
        (workbook(a=[]), "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_with_the_place(content, message):
    with pytest.raises(jl.InputError, match=message):
        read(content)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(jl.InputError, match="is a directory"):
        jl.read(tmp_path)
    with pytest.raises(jl.InputError, match=r"Cannot open .*absent\.csv"):
        jl.read(tmp_path / "absent.csv")


def test_options_settle_what_a_file_leaves_open():
    assert times(read('time\n"1,234"\n', decimal=".")) == [1234]
    assert times(read('time\n"1,234"\n', decimal=",")) == [1.234]
    assert times(read("12,1\n15,0\n", decimal=",")) == [12.1, 15]
    assert times(read("time;status\n1,234;1\n0,125;1\n")) == [0.125, 1.234]
    assert rows(read(workbook(a=[["time"], [1]], b=SHEET), sheet="b")) == ROWS
    assert read("time,line\n1,Łódź\n".encode("cp1250"), encoding="cp1250").lines == ("Łódź",)
    with pytest.raises(jl.InputError, match="Unknown encoding"):
        read(CLEAN, encoding="morse")
    with pytest.raises(jl.InputError, match="decimal mark here is ','"):
        read(CLEAN, decimal=",")


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("time;status\n1,234;1\n", "read as a decimal mark", [1.234]),
        ("time,line\n1,Süd\n".encode("cp1252"), "'Süd'.*Windows-1252", [1]),
        ('time,note\n1,"\n2,"\n3,x\n', "several rows", [1, 3]),
        ("5,1\ntime,status\n6,1\n", "Row 1 looks like data", [6]),
        ("time,count,\n1,234,5\n980,1,\n", "has no name", [1, 980]),
        ("id,time\na,1\nb,2\nMean:,9\n", "Row 4.*summary", [1, 2, 9]),
    ],
)
def test_doubtful_files_are_read_with_a_warning(content, message, expected):
    with pytest.warns(jl.InferenceWarning, match=message):
        assert times(read(content)) == expected


def test_a_sheet_that_understates_its_size_is_read_whole():
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(SAVED["xlsx"])) as old, zipfile.ZipFile(stream, "w") as new:
        assert b"A1:D4" in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:D4", b"A1:B2"))
    assert rows(read(stream.getvalue())) == ROWS


def test_the_sample_says_what_was_read():
    text = "Bench 4\nHours;Censored;Serial\n1,5;0;a\n\n2;1;b\n"
    shown = repr(read(text.encode("utf-16"), time_unit=10))
    for fact in (
        "2 rows: time from 'Hours', status from 'Censored'. Not read: 'Serial'",
        "'0' as failed; '1' as withdrawn",
        "above the data, from 'Bench 4'",
        "1 empty row",
        "semicolons",
        "UTF-16",
        "decimal mark is a comma",
        "divided by 10",
    ):
        assert fact in shown


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_decode(encoding):
    assert decode("a = 'é€'\r\nb\rc\n".encode(encoding), "file") == "a = 'é€'\nb\nc\n"


PIECES = ["time", "status", "cause", "line", "count", "removed", "time_upper", "entry", "x", "F"]
PIECES += ["replication", "1", "0", "2.5", "1,5", "-", "inf", '"', " ", "\t", ";", *",,,\n\n\n"]


@pytest.mark.filterwarnings("ignore::jaxlife._base.errors.InferenceWarning")
@settings(max_examples=300)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_file_gives_a_sample_or_an_input_error(content):
    try:
        sample = read(content)
    except jl.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert sample.units.sum() >= 1


def test_reading_a_csv_imports_no_heavy_library():
    code = (
        "import sys, jaxlife as jl; print(jl.read(sys.argv[1]));"
        "sys.exit(bool({'pandas', 'openpyxl', 'scipy.stats'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code, DATA / "hoel_mice.csv"], capture_output=True)
    assert done.returncode == 0 and b"181 units" in done.stdout
