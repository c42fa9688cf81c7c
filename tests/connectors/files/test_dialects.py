import bz2
import gzip
import lzma

import pytest

from streamhmm.connectors.core.errors import RunError

from ..reading import CLEAN, TIMES, VALUES, iso, table

HEADER, BODY = CLEAN.split("\n", 1)
LINES = CLEAN.splitlines(keepends=True)
SEMICOLONS = CLEAN.replace(",", ";")

SAME = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": 'time  "temp °C"\n' + BODY.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": table(HEADER, TIMES, [f'"{v}"'.replace(".", ",") for v in VALUES]),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "title": "Cold store, March\n" + CLEAN,
    "title block": "Serial,12345\nStart,2024-03-12 21:00:00\nSite,Leeds\n\n" + CLEAN,
    "title that looks like data": "2024-04-01 09:00:00,77\n" + CLEAN,
    "statistics above": ",temp\nMin,20.01\nMax,22.51\n" + CLEAN,
    "statistics below": f"{HEADER}\nMean,21.2\n{BODY}",
    "units": f"{HEADER}\nUTC,degC\n{BODY}",
    "comments": f"# made by a logger\n# {HEADER}\n{BODY}# the end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "repeated header": "".join([*LINES[:9], LINES[0], *LINES[9:]]),
    "joined files": "\ufeff" + "".join(["Log\n", *LINES[:9], "\ufeffLog\n", LINES[0], *LINES[9:]]),
    "reordered header": "".join(LINES[:4])
    + table("temp °C,time", VALUES[3:9], TIMES[3:9])
    + "".join([LINES[0], *LINES[10:]]),
    "row names": table(HEADER, [f'"{n}"' for n in range(140, 164)], TIMES, VALUES),
    "a unit in each cell": table(HEADER, TIMES, [f"{value} °C" for value in VALUES]),
}
EXPECTED = [(None, time, {"temp °C": v}) for time, v in zip(iso(TIMES), VALUES, strict=True)]


@pytest.mark.parametrize("name", SAME)
def test_reads_as_the_clean_file(read, name):
    seen = read(SAME[name])
    assert (seen.readings, seen.bad, seen.warnings) == (EXPECTED, [], [])
    assert seen.rows == len(VALUES)


def test_no_header(read):
    seen = read(BODY)
    assert (seen.times, seen.column("column 2")) == (iso(TIMES), VALUES)


@pytest.mark.parametrize("delimiter", ["\n", " ", ", "])
def test_bare_numbers(read, delimiter):
    assert read(delimiter.join(map(str, VALUES))).column("value") == VALUES


def test_one_column_of_decimal_commas(read):
    assert read(table("value", VALUES).replace(".", ",")).column("value") == VALUES


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "NAN", "null", "?", "unavailable", "unknown"])
def test_missing_values(read, cell):
    seen = read(table("time,v", TIMES, [cell, 1.5, cell, *VALUES[3:]]))
    assert (seen.column("v"), seen.bad) == ([None, 1.5, None, *VALUES[3:]], [])


def test_a_missing_code_is_matched_as_a_number(read):
    seen = read("a;b\n1,5;-200,0\n-200;ERR\n2;3\n4;5\n", missing=("-200", "err"))
    assert [values for _, _, values in seen.readings[:2]] == [{"a": 1.5}, {}]
    assert not seen.bad


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (['"1,234.5"', "987.25"], ","),
        (["1.234,5", "987,25"], ";"),
        (["1 234,5", "987,25"], ";"),
        (["1'234.5", "987.25"], ";"),
    ],
)
def test_thousands(read, cells, delimiter):
    seen = read(table(f"time{delimiter}v", TIMES[:2], cells, delimiter=delimiter))
    assert (seen.column("v"), seen.warnings) == ([1234.5, 987.25], [])


def test_a_doubtful_comma_gets_a_warning(read):
    seen = read(table("time;v", TIMES[:2], ["1,234", "2,345"], delimiter=";"))
    assert seen.column("v") == [1.234, 2.345]
    assert "decimal mark" in seen.warnings[0]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2024-03-12 21:40:00,high", "'high' is not a number"),
        ("2024-03-12 21:40:00,inf", "not a finite number"),
        ("2024-03-12 21:40:00", "1 field, not 2"),
        ("2024-03-12 21:40:00,1,2", "3 fields, not 2"),
        ('2024-03-12 21:40:00,"1', "quote is not closed"),
        ("Total,99", "'Total' is not a time"),
        ("2024-02-30 21:40:00,1", "is not a time"),
    ],
)
def test_a_bad_row_is_located_and_the_rest_is_read(read, line, reason):
    seen = read("".join([*LINES[:3], line + "\n", *LINES[3:]]))
    [(where, why, index)] = seen.bad
    assert (where, index, seen.readings) == ("line 4", 2, EXPECTED)
    assert reason in why


def test_a_bad_first_row_is_not_taken_for_units(read):
    seen = read(f"{HEADER}\nbroken,row\n{BODY}")
    assert ([where for where, _, _ in seen.bad], seen.readings) == (["line 2"], EXPECTED)


def test_a_line_past_the_limit_is_one_bad_record(read):
    seen = read("".join([*LINES[:20], "x" * 3_000_000 + "\n", *LINES[20:], "?\n"]))
    assert [where for where, _, _ in seen.bad] == ["line 21", "line 27"]
    assert "1 MB" in seen.bad[0][1]
    assert seen.readings == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,value\n", "no rows of data"),
        (CLEAN.replace(".", ","), "header names 2 columns"),
        (bytes(range(256)) * 4, "is not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        ("Dear reader.\nThis is a letter.\nYours.\n", "no column to model"),
        (table(",".join(f"c{n}" for n in range(65)), *[VALUES] * 65), "limit is 64 features"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_name_their_cause(read, content, message):
    with pytest.raises(RunError, match=message):
        read(content)
