"""`pvbess inspect`, `init` and `bench` on users' files."""

import io
import json
import re

import gymnasium as gym
import pandas as pd
import pytest

from pvbess_bench.cli.main import main
from pvbess_gym import load_site

LA, AMSTERDAM = "--timezone America/Los_Angeles", "--timezone Europe/Amsterdam"
HOURS = pd.date_range("2024-01-01", periods=96, freq="h")


@pytest.fixture
def inspect(pvbess, shared):
    def run(arguments):
        name, *options = arguments.split()
        finished = pvbess("inspect", shared / "samples" / name, *options, "--json")
        assert finished.status == 0, finished.err
        return json.loads(finished.out)

    return run


@pytest.fixture
def bench(pvbess):
    def run(site, *agents):
        finished = pvbess("bench", site, "--json", *(f"--agent={agent}" for agent in agents))
        assert finished.status == 0, finished.err
        return {row["agent"]: row["bill"] for row in json.loads(finished.out)}

    return run


@pytest.mark.parametrize(
    ("arguments", "start", "minutes", "steps", "kwh", "gaps"),
    [
        ("openei_hotel_los_angeles.csv", "-01-01T00:00", 60, 8760, 2_527_382.18, []),
        ("pvwatts_denver.csv", "-01-01T00:00", 60, 8760, 6023.67, []),
        ("pvwatts_iowa.csv", "-01-01T00:00", 60, 8760, 5086.18, []),
        ("pvgis_with_power.json", "2013-01-01T00:00:00+00:00", 60, 10, 5.137, []),
        (f"pge_usage_year.csv {LA}", "2024-02-16T00:00", 60, 8808, 7874.25, ["2024-11-03 01:00"]),
        ("pge_import_export.csv --column import", "2025-02-17", 60, 288, 225.80, []),
        ("pge_import_export.csv --column export", "2025-02-17", 60, 288, 153.11, []),
        ("pge_import_export.csv", "2025-02-17", 60, 288, 225.80 - 153.11, []),
        (f"enphase_home.csv --column Consumed {AMSTERDAM}", "2022-10-12", 60, 16296, 10_014.15, []),
        (f"enphase_home.csv --column Produced {AMSTERDAM}", "2022-10-12", 60, 16296, 10_254.89, []),
        (f"ucsd_building_2019.csv --unit kW {LA}", "2019-01-01", 15, 35040, 1_241_853.88, []),
        (f"ucsd_pv_2019.csv --unit kW {LA}", "2019-01", 15, 35040, 97_808.22, ["04-08", "10-11"]),
        ("opsd_cumulative_2016.csv --column pv --unit kWh", "2016-01-01", 60, 8783, 11_000.98, []),
        ("ausgrid_home.csv --column GC --unit kW", "2011-07-01", 30, 17568, 5938.37, []),
        ("ausgrid_home.csv --column GG --unit kW", "2011-07-01", 30, 17568, 1296.40, []),
        ("green_button_nine_days.xml --timezone UTC", "2014-01-01T05:00", 60, 216, 199.563, []),
    ],
)  # fmt: skip
def test_a_real_download_gives_its_known_total(
    inspect, arguments, start, minutes, steps, kwh, gaps
):
    figures = inspect(arguments)
    assert start in figures["start"]
    assert (figures["step_minutes"], figures["steps"]) == (minutes, steps)
    assert figures["total_kwh"] == pytest.approx(kwh, abs=0.0051)
    filled = "".join(warning for warning in figures["warnings"] if "filled" in warning)
    assert bool(filled) == bool(gaps)
    assert all(gap in filled for gap in gaps)


def test_real_market_prices_give_their_known_mean(inspect):
    figures = inspect("smard_prices_2023.csv --column Deutschland --timezone Europe/Berlin")
    assert (figures["steps"], figures["negative_steps"]) == (8760, 301)
    assert figures["mean_price"] == pytest.approx(0.095175, abs=5e-7)


def test_pvgis_without_power_says_what_to_download(pvbess, shared):
    finished = pvbess("inspect", shared / "samples/pvgis_irradiance_only.csv")
    assert finished.status == 2
    assert re.search("no power column.*tick 'PV power'", finished.err)


@pytest.mark.filterwarnings("ignore::pvbess_gym.InputWarning")
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("pge_e19_2019", (269_371.53, 165_954.38, 7195.07)),
        ("sce_tou8", (293_359.33, 213_706.70, 5369.28)),
        ("ladwp_a3", (378_043.95, 75_705.52, 900.00)),
        ("fpl_gsld1", (139_056.57, 81_419.95, 1064.04)),
        ("tiered", (156_067.64, 97_408.79, 1203.77)),
    ],
)
def test_a_real_urdb_record_gives_its_known_bill(shared, name, parts):
    from pvbess_bench.harness.scoring import bill_without_equipment
    from pvbess_gym import load_task

    record = {"tariff.urdb": f"../samples/tariffs/{name}.json"}
    site = load_site(shared / "sites/los_angeles_hotel.toml", record)
    bill = bill_without_equipment(load_task(site), "all")
    assert (bill.energy, bill.demand, bill.fixed) == pytest.approx(parts, abs=0.0051)


def test_the_solar_home_bench_gives_its_published_costs(bench, shared):
    bills = bench(shared / "sites/solar_home_bench.toml", "idle", "self-consumption", "oracle")
    expected = {"idle": 48.7424, "self-consumption": 30 * 0.563307, "oracle": 30 * 0.353734}
    assert bills == pytest.approx(expected, abs=1e-4)


def test_a_typical_year_under_a_urdb_record_gives_its_known_bill(bench, shared):
    bills = bench(shared / "sites/los_angeles_hotel.toml", "idle")
    assert bills["idle"] == pytest.approx(512_435.31, abs=0.0051)


def test_no_rule_beats_the_oracle_on_a_measured_year(bench, shared):
    agents = ("idle", "self-consumption", "peak-shaving", "oracle")
    bills = bench(shared / "sites/campus_building.toml", *agents)
    assert bills.pop("oracle") < min(bills.values())


def test_the_file_that_init_writes_runs_once_its_meter_file_exists(pvbess, bench, tmp_path):
    site = tmp_path / "home" / "site.toml"
    assert pvbess("init", site).status == 0
    missing = pvbess("bench", site)
    assert (missing.status, "meter.csv: can't be read" in missing.err) == (2, True)
    pd.Series(1.5, HOURS, name="kWh").to_csv(site.parent / "meter.csv")
    assert bench(site, "idle")["idle"] == pytest.approx(96 * 1.5 * 0.20)
    env = gym.make("PVBESS/Site-v0", site=str(site), split="all", reward="cost")
    env.reset()
    assert env.step([0.0])[1] == pytest.approx(-0.30)


def test_site_files_of_one_name_are_told_apart(pvbess, tmp_path):
    sites = [tmp_path / name / "site.toml" for name in "ab"]
    for site in sites:
        pvbess("init", site)
        pd.Series(1.5, HOURS, name="kWh").to_csv(site.parent / "meter.csv")
    done = pvbess("bench", *sites, "--agent=idle", "--json", "--trace", tmp_path / "t.csv")
    assert [row["task"] for row in json.loads(done.out)] == list(map(str, sites))
    assert pd.read_csv(tmp_path / "t.csv")["site"].nunique() == 2


def test_every_key_that_init_comments_out_is_a_real_one(pvbess, tmp_path):
    site = tmp_path / "site.toml"
    pvbess("init", site)
    site.write_text(re.sub(r"(?m)^# (?=\[|(?!urdb)\w+ = )", "", site.read_text()))
    year = pd.date_range("2018-01-01 08:00", periods=8760, freq="h", tz="UTC")
    pd.Series(1.0, year, name="Usage").to_csv(tmp_path / "meter.csv")
    pd.Series(0.0, year, name="kW").to_csv(tmp_path / "pvwatts.csv")
    assert load_site(site).export_limit_kw == 5


def test_init_replaces_a_file_only_when_forced(pvbess, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text("mine")
    assert (pvbess("init", site).status, site.read_text()) == (2, "mine")
    assert pvbess("init", site, "--force").status == 0
    assert "[battery]" in site.read_text()


def test_inspect_keeps_warnings_out_of_its_output_and_headers_out_of_the_terminal(pvbess, tmp_path):
    file = tmp_path / "meter.csv"
    pd.Series(2.0, HOURS.delete(30), name="Use\x1b[2J (kW)").to_csv(file)
    text, figures = pvbess("inspect", file), json.loads(pvbess("inspect", file, "--json").out)
    assert "190.000 kWh" in text.out
    assert "\x1b" not in text.out + text.err
    assert "2024-01-02 06:00" in text.err
    assert (figures["steps"], figures["filled_kwh"], len(figures["warnings"])) == (96, 2, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--unit", "furlongs"], "unknown unit"),
        (["--timezone", "Berlin"], "Did you mean 'Europe/Berlin'"),
        (["--column", "nope"], "It has 'kWh'"),
        (["--stamps", "middle"], "'start' or 'end'"),
        (["--encoding", "klingon"], "can't be read as klingon"),
    ],
)
def test_a_wrong_option_exits_with_one_message(pvbess, tmp_path, options, cause):
    pd.Series(1.0, HOURS, name="kWh").to_csv(tmp_path / "meter.csv")
    status, out, err = pvbess("inspect", tmp_path / "meter.csv", "--json", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_name_that_a_redirected_stream_cannot_encode_is_escaped(tmp_path, monkeypatch):
    rows = "".join(f"2024-06-17 {hour}:00,{hour % 5}\n" for hour in range(24))
    (tmp_path / "meter.csv").write_text(f"time,Łódź (kWh)\n{rows}", encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["inspect", str(tmp_path / "meter.csv")])
    assert r"\u0141ód\u017a" in stream.buffer.getvalue().decode("cp1252")
