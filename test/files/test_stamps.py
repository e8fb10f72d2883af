"""Image files' stamps, from their names and from tables."""

from pathlib import Path

import pytest

from dq_ukf_tracker import InputError
from dq_ukf_tracker.files.recordings.stamps import read_stamps

DATES = [1700000000.95, 1700000001.0]


def from_names(names, unit=""):
    return list(read_stamps([Path(f"{n}.png") for n in names.split()], "names", unit).values())


@pytest.fixture
def from_table(tmp_path):
    def read(text, unit="", encoding="utf-8"):
        (tmp_path / "table").write_bytes(text.encode(encoding))
        stamps = read_stamps([Path("b.png"), Path("a.png")], str(tmp_path / "table"), unit)
        return [(file.stem, t) for file, t in stamps.items()]

    return read


@pytest.mark.parametrize(
    ("names", "unit", "seconds"),
    [
        ("1700000000950000000 1700000001000000000", "", DATES),
        ("left-1700000000950000 left-1700000001000000", "", DATES),
        ("cam0_07_1700000000950 cam0_08_1700000001000", "", DATES),
        ("1700000001.0 1700000000.95", "", DATES),
        ("1700000000_950000000 1700000001_000000000", "", DATES),
        ("0.5 0.25", "", [0.25, 0.5]),
        ("t50 t100", "ms", [0.05, 0.1]),
        ("2000000000 2050000000", "ns", [2.0, 2.05]),
    ],
)
def test_names(names, unit, seconds):
    assert from_names(names, unit) == seconds


@pytest.mark.parametrize(
    ("names", "unit", "message"),
    [
        ("frame0001 frame0002", "", "unit in doubt"),
        ("cam1.001 cam1.002", "", "unit in doubt"),
        ("2000000000 2050000000", "", "unit in doubt"),  # a simulator's nanoseconds, not dates
        ("33.3 66.7", "", "unit in doubt"),
        ("20240101120000 20240101120001", "", "unit in doubt"),
        ("IMG_20240101_120000 IMG_20240101_120001", "", "have one stamp"),
        ("1700000000.950000000 1700000001.50000000", "", "nine decimals"),
        ("cam0_1 cam0_2", "s", "no one number"),
        ("left right", "s", "no one number"),
        ("1700000000950000000 1700000001000000000", "ms", "too large"),
    ],
)
def test_names_that_leave_doubt_are_refused(names, unit, message):
    with pytest.raises(InputError, match=message):
        from_names(names, unit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "#timestamp [ns],filename\r\n1700000000950000000,a.png\r\n1700000001000000000,b.png\r\n",
        "# color images\n# timestamp filename\n1700000000.95 rgb/a.png\n1700000001 rgb/b.png\n",
        'Run 3\n\nNo.;File;Time (s)\n2;"cam\\b.png";1700000001,0\n;;\n1;a.png;1700000000,95\n',
        "file\tstamp_ms\tgain\na.png\t1700000000950\t2\nb.png\t1700000001000\t2",
        "a.png, 1.70000000095e9\nb.png, 1.700000001e9",
    ],
)
def test_tables(from_table, text, encoding):
    assert from_table(text, encoding=encoding) == list(zip("ab", DATES, strict=True))


def test_images_and_rows_without_a_partner_are_reported(from_table, caplog):
    assert from_table("t [ms],file\n5,a.png\n9,c.png") == [("a", 0.005)]
    assert "no stamp for 1 of the images, the first being b.png" in caplog.text
    assert "lacks 1 of the images, the first being c.png" in caplog.text


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("0.1\n0.2", "", "no row has a stamp and an image"),
        ("0.1,c.png", "", "none of its images, such as c.png"),
        ("1,0.1,a.png\n2,0.2,b.png", "", "which column"),
        ("t,file\n0,1,a.png\n0,2,b.png", "", "decimal commas"),
        ("t,file\n0,a.png\n0,2,b.png", "s", "line 3: '2' is not an image"),
        ("t,file\n0,a.png\n40,b.png", "", "unit in doubt"),
        ("t;file\n1.500;a.png\n1,600;b.png", "", "points and commas"),
        ("t [min],file\n0,a.png", "", "headed 'min'"),
        ("t [ms],file\n0,a.png", "s", "the header says ms"),
        ("t,file\n0.1,a.png\n12:00:01,b.png", "", "line 3: the stamp is '12:00:01'"),
        ("t,file\n0.1,a.png\n#N/A,b.png", "", "line 3: the stamp is '#N/A'"),
        ("0.1,a.png\n0.2,a.png", "", "line 2: a.png has another stamp"),
        ("1.7E+18,a.png\n1.7E+18,b.png", "", "have one stamp"),
        ("0.1 rgb/a.png 0.1 depth/a.png", "", "several images"),
    ],
)
def test_tables_that_leave_doubt_are_refused(from_table, text, unit, message):
    with pytest.raises(InputError, match=message):
        from_table(text, unit)
