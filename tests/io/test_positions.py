"""Positions from CSV files, and from latitude and longitude."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from ckmap.io import load_recording
from ckmap.io.geography import central_fix, local_metres
from ckmap.io.positions_csv import read_positions_csv
from ckmap.model import CkmapWarning, InputError

from .foreign_files import variables, write

pytestmark = pytest.mark.filterwarnings("error")

DEGREES = [[-33.8675, 151.2075], [-33.875, 151.25]]
METRES = [[1234.5, -2.25], [3, 4000]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **chosen):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return read_positions_csv(str(tmp_path / "p.csv"), chosen)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize(
    ("separator", "mark", "newline"), [(",", ".", "\n"), (";", ",", "\r\n"), ("\t", ",", "\r")]
)
def test_any_encoding_separator_and_decimal_mark(read, encoding, separator, mark, newline):
    text = "Straße: lat|lon\n\nNr|LONGITUDE (°)|Ort|Latitude\n"
    text += "1|151.2075|Café|-33.8675\n|||\n\n2|151.25||-33.875\n"
    points, in_degrees = read(
        text.replace(".", mark).replace("|", separator).replace("\n", newline), encoding
    )
    assert (points.tolist(), in_degrees) == (DEGREES, True)


@pytest.mark.parametrize(
    "text",
    [
        'sep=,\n"Lat","Lng"\n"-33,8675","151,2075"\n"-33,875","151,25"',
        "x,y,GPSLatitude,lat_error,GPS_Long\n1,2,-33.8675,9,151.2075\n1,2,\u221233.875,9,+151.25",
        "LATITUDE,N/S,LONGITUDE,E/W\n33.8675,S,151.2075,E\n33.875,S,151.25,E",
        "lat;lon\n33.8675° S;E151.2075\n33°52'30\"S;151°15.0'E",
        "latitudeE7,longitudeE7\n-338675000,1512075000\n-338750000,1512500000",
        "# lat lon\n-33.8675   151.2075\n# stop\n# lat lon\n-33.875 151.25\n",
        'lat,lon,note\n-33.8675,151.2075,"two\nlines"\nlat,lon,note\n-33.875,151.25,5" mast\nEnd of log',
    ],
)
def test_as_loggers_write_degrees(read, text):
    points, in_degrees = read(text)
    assert in_degrees
    np.testing.assert_allclose(points, DEGREES, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "1234.5,-2.25\n3,4e3",
        "n,x,y\n-,-,-\n1,1234.5,(2.25)\n2,3,4000\nTotal,1237.5,3997.75\n---",
        "1234,5;-2,25\n3;4000",
        "slot,Y [m],X [m],z\n0,-2.25,1234.5,nan\n1,4000,3,",
        'Easting,Northing\n"1,234.5",-2.25\n3,"4,000"',
        "POSX;POSY\n1.234,5;-2,25\n3;4.000",
        "x;y\n1\xa0234,5;-2,25\n3;4\u202f000",
        "x (km),y_cm\n1.2345,-225\n0.003,400000",
        "t,ue_x,ue_y,accel_x\ns,mm,m,g\n0,1234500,-2.25,1\n1,3000,4000,1",
    ],
)
def test_as_spreadsheets_write_metres(read, text):
    points, in_degrees = read(text)
    assert not in_degrees
    np.testing.assert_allclose(points, METRES, rtol=1e-14)


def test_a_row_without_a_fix_keeps_its_place(read):
    points, _ = read("x,y,n\nNaN,NaN,\n#N/A,#DIV/0!,2\n,,3\n5,6,4")
    np.testing.assert_array_equal(points, [[np.nan, np.nan]] * 3 + [[5, 6]])


def test_columns_can_be_chosen(read):
    text = "bs_lat,bs_lon,ue_lat,ue_lon,a,b\n1,2,3,4,5,6"
    for chosen, expected in [
        ({"positions": "ue_lon,ue_lat"}, ([[3, 4]], True)),
        ({"positions": "B,A"}, ([[6, 5]], False)),
        ({"latitude": "a", "longitude": "b"}, ([[5, 6]], True)),
    ]:
        points, in_degrees = read(text, **chosen)
        assert (points.tolist(), in_degrees) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("PK\3\4", "Save it as CSV"),
        ("a,b\n1,2", "no columns named"),
        ("bs_lat,bs_lon,ue_lat,ue_lon\n1,2,3,4", "'bs_lat' and 'ue_lat'"),
        ("x,y\n1,2\n\n3,four", "line 4.*'four'"),
        ("x,y\n1,5,2,5", "line 2.*semicolons"),
        ("x;y\n1.5;2\n1,5;2", "line 3.*'1,5'"),
        ("t,x,y\n0,1,2\n1,3", "line 3.*3 columns"),
        pytest.param("x,y\n" + "1" * 10**5, "line 2 exceeds", id="endless line"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, cause):
    with pytest.raises(InputError, match=rf"p\.csv.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "doubt"), [("x;y\n1.234;5", "groups thousands"), ("1.234,5,6", "x, y and height")]
)
def test_a_guess_is_told(read, text, doubt):
    with pytest.warns(CkmapWarning, match=doubt):
        assert read(text)[0].tolist() == [[1.234, 5]]


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(latitude=st.floats(-85, 85), longitude=st.sampled_from([-180, -70.3, 0, 179.9999]))
def test_the_projection_keeps_the_lengths_of_meridians_and_parallels(latitude, longitude):
    a, b, step = 6378137.0, 6356752.314245, 1e-3

    def reduced(degrees):  # the parameter of the meridian's ellipse
        return np.arctan(b / a * np.tan(np.radians(degrees)))

    north, _ = quad(
        lambda t: np.hypot(a * np.sin(t), b * np.cos(t)), reduced(latitude), reduced(latitude + step)
    )
    east = a * np.cos(reduced(latitude)) * np.radians(step)
    points = np.array([[latitude + step, longitude], [latitude, (longitude + step + 180) % 360 - 180]])
    np.testing.assert_allclose(
        local_metres(points, (latitude, longitude)), [[0, north], [east, 0]], atol=2e-3
    )


def test_the_origin_is_a_fix_even_across_the_date_line():
    fixes = np.array([[-16.8, 179.999], [-16.8, -179.999], [np.nan, np.nan], [50, 8]])
    assert central_fix(fixes) in [(-16.8, 179.999), (-16.8, -179.999)]


def test_a_recording_takes_degrees_from_a_table_or_its_variables(tmp_path):
    arrays, table = variables(), tmp_path / "gps.csv"
    degrees = np.array([[0, 0], [60, 10], [np.nan, np.nan], [60.001, 10], [10, 60]])
    table.write_text("n,lat,lon\n0,0,0\n1,60,10\n2,,\n3,60.001,10\n4,10,60\n")
    del arrays["positions"]
    path = write(tmp_path, "v7", arrays | {"gps": {"Latitude": degrees[:, 0], "Longitude": degrees[:, 1]}})
    for options in ({"positions": table}, {}):
        with pytest.warns(CkmapWarning, match=r"3 slots \(0, 2, 4.*position"):
            recording = load_recording(path, origin=(60, 10), skip_bad_slots=True, **options)
        np.testing.assert_allclose(recording.positions[1::2], [[0, 0], [0, 111.41]], atol=0.01)
        assert np.isnan(recording.positions[::2]).all()
    for origin, cause in ((None, "no origin"), ((40, 10), "km from the origin")):
        with pytest.raises(InputError, match=cause):
            load_recording(path, origin=origin)
    for rows, cause in (("60,10\n" * 4, "each of the 5 slots.*got 4"), ("4807.03,1131.0\n" * 5, "NMEA")):
        table.write_text(f"lat,lon\n{rows}")
        with pytest.raises(InputError, match=cause):
            load_recording(path, positions=table)


@pytest.mark.parametrize(
    ("text", "unknown"),
    [
        ("x,y\n1,2\n,\n1,2\n1,2\n,\n", [1, 4]),
        (",\n1,2\n1,2\n1,2\n1,2\n", [0]),
        ("x;y\n1;2\n;\n1;2\n1;2\n1;2\n;\n;\n\n", [1]),
        ("x,y\n,\n" + "1,2\n" * 5 + ",\n", []),
        ("x,y\n" + ",\n" * 5, range(5)),
    ],
)
def test_empty_rows_are_slots_without_a_position_where_the_count_says_so(tmp_path, text, unknown):
    (tmp_path / "p.csv").write_text(text)
    expected = np.tile([1.0, 2.0], (5, 1))
    expected[list(unknown)] = np.nan
    with pytest.warns(CkmapWarning, match="position") if unknown else contextlib.nullcontext():
        recording = load_recording(write(tmp_path, "v7", variables()), positions=tmp_path / "p.csv")
    np.testing.assert_array_equal(recording.positions, expected)
