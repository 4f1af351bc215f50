"""Made-up files in the layouts of real downloads, each with a trap and a known answer."""

import json
import shlex
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("faults")
NET_METER = ("steps", "import_kwh", "export_kwh")


def energy(steps, kwh, **more):
    return {"steps": steps, "total_kwh": kwh, "filled_kwh": 0, **more}


ANSWERS = {
    "nem12_mixed_steps.csv": energy(576, 115.2, peak_kw=2.4),
    "green_button_mixed_steps.xml": energy(96, 24, peak_kw=1),
    "nem12_two_meters.csv --column 4000000001": energy(192, 96),
    "nem12_gap_in_one_channel.csv --long-gaps typical": energy(192, 91.2, filled_kwh=24),
    "running_total_dips_once.csv --unit kWh --cumulative": energy(72, 35.023, negative_steps=0),
    "zeros_flagged_invalid.csv": energy(48, 74.5),
    "reading_times_are_ends.csv --column Verbrauch --unit kWh":
        energy(192, 53.359, start="2024-02-05T00:00:00+01:00"),
    "aemo_market_time.csv --unit 'per MWh' --timezone Australia/Sydney":
        {"start": "2024-01-10T01:00:00+11:00", "mean_price": 0.07825},
    "obis_code_rows.csv": dict(zip(NET_METER, (192, 32.37, 33.56), strict=True)),
    "blocks_export_import_net.csv": dict(zip(NET_METER, (48, 40.62, 41.72), strict=True)),
    "summary_rows_with_long_span.csv": energy(72, 56.896),
    "register_code_rows.csv --column ellm --unit Wh": energy(96, 15.128),
    "same_name_hourly_and_15min.csv": energy(192, 55.74),
    "same_name_hourly_and_15min.csv --column 'Usage #1'": energy(48, 55.74),
    "names_above_the_header.csv --column GridMs.TotW": energy(289, 35.012167, step_minutes=5),
    "autumn_repeats_0200_in_us.csv --timezone America/Los_Angeles": energy(292, 83.49),
    "autumn_row_0200_to_0115.csv --timezone America/Chicago": energy(292, 82.159),
    "nem12_unit_changes.csv": energy(192, 96),
    "green_button_multiplier_changes.xml": energy(48, 48),
    "nem12_reissued_day.csv": energy(192, 96),
    "nem12_reissued_day.csv --duplicates last": energy(192, 96),
    "hours_written_kl.csv --column NO1 --unit 'per kWh'": {"steps": 48, "mean_price": 0.89373},
    "times_with_dst_suffix.csv --column PV-Ertrag --timezone Europe/Berlin": energy(48, 83.46),
    "hour_ranges_mac_roman.csv --column DK1": {"steps": 72, "mean_price": 0.37232},
    "inverter_api.json --long-gaps zero": {"step_minutes": 60, "total_kwh": 55.644},
    # What earlier messages advised stands in site files, and must not count energy twice.
    "obis_code_rows.csv --duplicates sum": energy(192, 32.37 - 33.56),
    "blocks_export_import_net.csv --duplicates sum": energy(48, 40.62 - 41.72),
    "summary_rows_with_long_span.csv --duplicates sum --column Mængde": energy(72, 56.896),
}  # fmt: skip


@pytest.fixture
def inspect(pvbess):
    def run(arguments):
        name, *options = shlex.split(arguments)
        return pvbess("inspect", FILES / name, *options)

    return run


@pytest.mark.parametrize(("arguments", "answer"), ANSWERS.items(), ids=list(ANSWERS))
def test_a_file_gives_its_known_answer(inspect, arguments, answer):
    finished = inspect(f"{arguments} --json")
    assert finished.status == 0, finished.err
    figures = json.loads(finished.out)
    assert {name: figures[name] for name in answer} == pytest.approx(answer, abs=5e-6)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("nem12_gap_in_one_channel.csv", 2, "'E1' has 1 gap(s) of over two hours: 2024-01-09"),
        ("gap_in_one_column.csv --column House --column Heater", 2, "'House (kWh)' has 1 gap"),
        ("nem12_two_meters.csv", 2, "several meters: '4000000001', '4000000002'"),
        ("running_total_dips_once.csv --unit kWh --cumulative", 0, "from 4214.998 to 4095.509"),
        ("zeros_flagged_invalid.csv", 0, "24 value(s) of 'electricity (kWh)' are flagged"),
        ("hour_ranges_mac_roman.csv --encoding cp1252", 2, "set encoding (--encoding)"),
        ("register_code_rows.csv --unit Wh", 2, "'eltm': 2025-02-03 00:00 to 2025-02-03 00:30"),
    ],
)
def test_what_is_wrong_with_a_file_is_said(inspect, arguments, status, said):
    finished = inspect(arguments)
    assert (finished.status, said in finished.err) == (status, True), finished.err


def test_each_kind_of_row_is_listed_with_its_span_and_total(inspect):
    listed = json.loads(inspect("blocks_export_import_net.csv --list --json").out)
    assert {row["name"]: row["total"] for row in listed} == pytest.approx(
        {"block 1": -41.72, "block 2": 40.62, "block 3": -1.1}
    )
    assert {(row["first"], row["last"]) for row in listed} == {
        ("2025-06-02 00:00", "2025-06-03 23:00")
    }
    assert "'block 3': 2025-06-02 00:00" in inspect("blocks_export_import_net.csv").out
