import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dayahead.errors import HistoryError
from dayahead.site import load_site
from dayahead_trainer.history import load_history
from tests.support.sites import at, site_file

CLEAN = (
    "time,power_kw\n2024-06-01T10:00:00Z,10.5\n2024-06-01T11:00:00Z,20\n2024-06-01T12:00:00Z,30\n"
)
TIMES = [at(f"2024-06-01T{hour}:00Z") for hour in (10, 11, 12)]


def read(folder, content, keys=""):
    (folder / "meter.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_history(load_site(site_file(folder, f'[history]\nmeter = "meter.csv"\n{keys}')))


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN.encode("utf-16"), id="utf-16"),
        pytest.param("\ufeff" + CLEAN.replace("\n", "\r\n"), id="windows"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="decimal comma"),
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param("Plant report\n\n" + CLEAN.replace("\n", ",\n,,\n"), id="title, empty cells"),
        pytest.param(CLEAN.replace("time,power_kw", " Time , Power_kW "), id="header case"),
        pytest.param(CLEAN.replace("T10:00:00Z", " 12:00+02:00"), id="another offset"),
        pytest.param("time,power_kw\n" + "\n".join(CLEAN.split()[:0:-1] * 2), id="reversed, twice"),
        pytest.param(CLEAN + "2024-06-01T13:00:00Z,N/A\n", id="missing"),
    ],
)
def test_forms_of_one_file(tmp_path, content):
    meter = read(tmp_path, content).meter
    assert_array_equal(meter.times, TIMES)
    assert_array_equal(meter.values, [10.5, 20, 30])


def test_watts(tmp_path):
    content = (
        CLEAN.replace("10.5", "10500").replace(",20\n", ",20000\n").replace(",30\n", ",30000\n")
    )
    with pytest.raises(HistoryError, match=r'set history\.meter_unit = "W"'):
        read(tmp_path, content)
    assert_allclose(read(tmp_path, content, 'meter_unit = "W"').meter.values, [10.5, 20, 30])


def test_local_time_across_the_autumn_change(tmp_path):
    content = "time,power_kw\n" + "".join(f"2024-10-27 0{hour}:00,9\n" for hour in (1, 2, 2, 3))
    meter = read(tmp_path, content, 'timezone = "Europe/Berlin"').meter
    assert_array_equal(meter.times - at("2024-10-26T23:00Z"), [0, 3600, 7200, 10800])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no header line"),
        ("time,power_kw\n", "no readings"),
        (CLEAN.replace("Z", ""), "line 2.*Set history.timezone"),
        (CLEAN.replace(",20\n", ",2O\n"), "line 3: power_kw '2O' is not a number"),
        (CLEAN.replace("06-01T12", "06-31T12"), "line 4"),
        (CLEAN.replace("10.5", '"1,050"'), "comma that could mean two things"),
        (CLEAN.replace("Z,", "Z,-"), "generation must be positive"),
        (CLEAN.replace("01T11", "02T11").replace("01T12", "03T12"), "at least every hour"),
    ],
)
def test_a_fault_is_named(tmp_path, content, said):
    with pytest.raises(HistoryError, match=said):
        read(tmp_path, content)
