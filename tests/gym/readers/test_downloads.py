"""Invented readings, in the kinds of layout that utilities, inverters and markets hand out.

Each layout is written over both clock changes, and must read back step for step.
"""

# ruff: noqa: E501 (a header is easier to check on one line)

import re
from datetime import UTC, datetime, timedelta, timezone
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pvbess_gym import InputError

US, UK, EU, AU = "America/Los_Angeles", "Europe/Dublin", "Europe/Berlin", "Australia/Sydney"
FIRST_DAYS = {
    US: [(2022, 3, 12), (2022, 11, 5)],
    UK: [(2022, 3, 26), (2022, 10, 29)],
    EU: [(2022, 3, 26), (2022, 10, 29)],
    AU: [(2022, 10, 1), (2022, 4, 2)],
}
LAYOUTS = {}


class Row(NamedTuple):
    """kWh from `start` to `end`. `number` counts the steps of the day from 1."""

    start: datetime
    end: datetime
    number: int
    load: float
    pv: float

    @property
    def net(self):
        return round(self.load - self.pv, 3) + 0.0

    @property
    def bought(self):
        return max(self.net, 0.0)

    @property
    def sold(self):
        return max(-self.net, 0.0) + 0.0

    @property
    def last(self):
        """The last second of the step."""
        return (self.end.astimezone(UTC) - timedelta(seconds=1)).astimezone(self.end.tzinfo)

    @property
    def price(self):
        return self.net / 10


def make_rows(zone, season, minutes):
    clock, rng = ZoneInfo(zone), np.random.default_rng(season)
    first = datetime(*FIRST_DAYS[zone][season], tzinfo=clock)
    stop, now = first + timedelta(days=3), first.astimezone(UTC)
    rows = []
    while now < stop:
        start, now = now.astimezone(clock), now + timedelta(minutes=minutes)
        number = rows[-1].number + 1 if rows and rows[-1].start.day == start.day else 1
        pv = round(rng.uniform(0, 3), 3) * (8 <= start.hour < 17)
        rows.append(Row(start, now.astimezone(clock), number, round(rng.uniform(0.1, 2), 3), pv))
    return rows


def layout(zone, minutes, holds, says=None, **needs):
    """Register a layout. Without each key in `needs` it must be refused, with that key named."""

    def register(write):
        LAYOUTS[write.__name__] = (write, zone, minutes, holds, says, needs)

    return register


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def days(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row.start.date())]


def on_offset(rows, hours):
    clock = timezone(timedelta(hours=hours))
    return [r._replace(start=r.start.astimezone(clock), end=r.end.astimezone(clock)) for r in rows]


@layout(US, 15, "load")
def unit_in_a_column_of_its_own(rows):
    yield 'Name,A B\nAddress,"1 MAIN ST, TOWN NY 10001"\nAccount Number,123\nService,Service 1\n'
    yield "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES"
    for r in rows:
        note = "* This read was estimated" * (r.number == 7)
        yield f"Electric usage,{r.start:%F,%R},{r.last:%R},{r.load},kWh,${r.load / 3:.2f},{note}"


@layout(US, 15, "net", unit="kWh")
def delivered_and_received_with_padded_cells(rows):
    yield 'Energy Usage Information\n"For location: 1 Main St"\n\nDetailed Usage'
    yield f'"Start date: {rows[0].start:%F %T}\xa0 for 3 days"'
    yield "Date,Energy Consumption time Period Start,Energy Consumption time Period End,Delivered,Received"
    for r in rows:
        times = f'"{r.start:%m/%d/%Y %I:%M%p}\xa0","{r.end:%m/%d/%Y %I:%M%p}\xa0"'
        yield f'"{r.start:%m/%d/%Y}\xa0",{times},"{r.bought:.3f}","{r.sold:.3f}"'


def _blocks(rows, sides):
    yield 'Energy Usage Information\n"For location: 1 Main St"\n\nDetailed Usage'
    for day in days(rows):
        for word, side in sides:
            yield f'\n"Data for period starting: {day[0].start:%F %T}\xa0 for 24 hours"'
            yield f"Energy\xa0 {word} time period,Usage(Real energy in kilowatt-hours),Reading quality"
            for r in day:
                yield f'"{r.start:%F %T}\xa0to\xa0{r.end:%F %T}","{getattr(r, side):.3f}",""'


@layout(US, 60, "load")
def a_block_for_each_day(rows):
    return _blocks(rows, [("consumption", "load")])


@layout(US, 60, "net")
def a_block_for_each_day_and_direction(rows):
    return _blocks(rows, [("Delivered", "bought"), ("Received", "sold")])


def _meter_report(rows, cells):
    yield "Name,A B\nMeter Number,0123\nInterval UOM,Minute(s)"
    yield f"Reading Start,{rows[0].start:%m/%d/%Y %R}\nTotal Usage,817.415\nUOM,kWh"
    yield "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    for r in rows:
        yield f'"0123","{r.start:%m/%d/%Y}","{r.start:%I:%M %p}","15",{cells(r)}'


@layout(US, 15, "net")
def consumption_generation_and_net(rows):
    return _meter_report(rows, lambda r: f'"{r.bought:.4f}","{r.sold:.4f}","{r.net:.4f}"')


@layout(US, 15, "load")
def generation_left_empty(rows):
    return _meter_report(rows, lambda r: f'"{r.load:.4f}","","{r.load:.4f}"')


@layout(US, 15, "net")
def revision_dates_beside_the_times(rows):
    yield "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION"
    for day in days(rows):
        revised = f"{day[0].start + timedelta(days=1):%m/%d/%Y} 07:4{day[0].start.day % 10}:29"
        for word, side in (("Consumption", "bought"), ("Surplus Generation", "sold")):
            for r in day:
                times = f"{r.start:%m/%d/%Y},{revised}, {r.start:%R}, {r.end:%R}"
                yield f"'10443720001234567,{times},{getattr(r, side)},{'AE'[r.number == 9]},{word}"


@layout(US, 15, "net")
def net_beside_forward_and_reverse(rows):
    yield "meter_uid,utility,interval_start,interval_end,interval_kWh,fwd_kWh,net_kWh,rev_kWh,updated,interval_timezone"
    for r in reversed(rows):
        times = f"{r.start:%m/%d/%Y %R},{r.end:%m/%d/%Y %R}"
        yield f"44,DEMO,{times},{r.net},{r.bought},{r.net},{r.sold},2023-01-05T10:11:12.5-08:00,US/Pacific"


@layout(US, 60, "load")
def energy_beside_demand(rows):
    yield "Account Number,Interval Start Date/Time,Net Consumption (kWh),Demand (kW),Power Factor (%)"
    for r in rows:
        yield f"'0012,{r.start:%F %R},{r.load},{r.load * 1.3:.2f},N/A"


@layout(US, 15, "load")
def the_same_reading_in_kwh_and_kw(rows):
    yield "Meter,Interval End,kWh,kW,kVARh,Temperature (F)"
    for r in rows:
        yield f"77,{r.end:%m/%d/%y %I:%M:%S %p},{r.load},{4 * r.load},0.1,{50 + r.number % 9}"


@layout(US, 60, "load")
def hours_across_the_page(rows):
    hours = [f"{datetime(2000, 1, 1, hour):%I %p} KWH Usage".lstrip("0") for hour in range(24)]
    yield ",".join(["Reading Date", *hours, "Total KWH Usage"])
    for day in days(on_offset(rows, -8)):
        cells = dict.fromkeys(range(24), "") | {r.start.hour: str(r.load) for r in day}
        yield ",".join([f"{day[0].start:%F}", *cells.values(), str(sum(r.load for r in day))])


LAYOUTS["hours_across_the_page"][-1].update(_timezone="UTC-8")


@layout(US, 15, "load", says="end of its interval", column="electricity.total")
def simulated_end_uses(rows):
    yield "timestamp,out.electricity.cooling.energy_consumption.kwh,out.electricity.total.energy_consumption.kwh,out.natural_gas.total.energy_consumption.kwh"
    for r in rows:
        yield f"{r.end:%F %T},{r.load / 3},{r.load},1.5"


@layout(US, 5, "load", column="Home")
def a_battery_gateway(rows):
    yield "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)"
    for r in rows:
        yield f"{r.start.isoformat()},{12 * r.load},{12 * r.pv},0,{12 * r.net},50"


@layout(US, 15, "pv", says="read as thousands")
def offsets_and_a_total(rows):
    yield "Date/Time,Energy Produced (Wh)"
    for r in rows:
        yield f'{r.start:%F %T %z},"{round(1000 * r.pv):,}"'
    yield f'Total,"{round(1000 * sum(r.pv for r in rows)):,}"'


@layout(US, 15, "pv")
def numbers_in_three_quotes(rows):
    yield "Time,System Production (W)"
    for r in rows:
        yield f'{r.start:%m/%d/%Y %R},"""{4000 * r.pv:.1f}"""'


@layout(US, 60, "load")
def zone_in_the_header(rows):
    yield "Time Bucket (America/Los_Angeles),Mains (kWhs)"
    for r in rows:
        yield f"{r.start:%m/%d/%Y %T},{r.load}"


@layout(US, 60, "price", column="HB_NORTH", unit="$/MWh")
def hour_ending_for_several_hubs(rows):
    yield "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price"
    for r in rows:
        for hub, extra in (("HB_NORTH", 0), ("HB_SOUTH", 3)):
            times = f"{r.start:%m/%d/%Y},{r.start.hour + 1:02}:00,{'NY'[r.start.fold]}"
            yield f"{times},{hub},{1000 * r.price + extra:.2f}"


@layout(US, 60, "price", column="total_lmp_da", unit="per MWh")
def utc_beside_local_time(rows):
    yield "datetime_beginning_utc,datetime_beginning_ept,pnode_id,total_lmp_da,congestion_price_da"
    for r in rows:
        times = (f"{time:%m/%d/%Y %I:%M:%S %p}" for time in (r.start.astimezone(UTC), r.start))
        yield f"{','.join(times)},1,{1000 * r.price:.2f},0.4"


@layout(UK, 30, "load")
def values_before_the_times(rows):
    yield "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End"
    for r in rows:
        yield f"{r.load}, {24 * r.load:.2f}, 1.1, {r.start.isoformat()}, {r.end.isoformat()}"


@layout(UK, 30, "net")
def alternating_rows_newest_first_stamped_at_the_end(rows):
    yield "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    for r in reversed(rows):
        yield f"10001,0034,{2 * r.bought:.3f},Active Import Interval (kW),{r.end:%d-%m-%Y %R}"
        yield f"10001,0034,{2 * r.sold:.3f},Active Export Interval (kW),{r.end:%d-%m-%Y %R}"


@layout(UK, 30, "load")
def utc_in_the_header(rows):
    yield "timestamp (UTC),energyConsumption (kWh)"
    for r in rows:
        yield f"{r.start.astimezone(UTC):%F %R},{r.load}"


@layout(UK, 30, "price")
def settlement_periods(rows):
    yield "Settlement Date,Settlement Period,Price (£/MWh)"
    for r in rows:
        yield f"{r.start:%d/%m/%Y},{r.number},{1000 * r.price:.2f}"


@layout(UK, 30, "price", unit="p/kWh")
def no_header(rows):
    for r in rows:
        yield f"{r.start.astimezone(UTC):%FT%TZ},{r.start:%R},C,London,{100 * r.price:.3f}"


@layout(UK, 60, "pv")
def units_in_a_comment(rows):
    yield "# Solar PV (Point API) - 51.5, -0.1 - Version: 1.3"
    yield "# Units: time in UTC, local_time in Europe/Dublin, electricity in kW"
    yield '# {"params": {"lat": "51.5", "capacity": "4", "tilt": 35}}'
    yield "time,local_time,electricity"
    for r in rows:
        yield f"{r.start.astimezone(UTC):%F %R},{r.start:%F %R},{r.pv}"


@layout(UK, 60, "pv")
def pvgis_table(rows):
    yield "Latitude (decimal degrees):\t53.3\nSlope: 35 deg. \nNominal power (c-Si) (kWp):\t4.0"
    yield "time,P,G(i),H_sun,T2m,WS10m,Int"
    for r in rows:
        yield f"{r.start.astimezone(UTC):%Y%m%d:%H}11,{1000 * r.pv:.1f},10.5,3.2,7.1,2.2,0.0"
    yield "\nP: PV system power (W)\nT2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) 2001-2024"


@layout(EU, 30, "load", says="end of its interval")
def unit_in_a_table_above(rows):
    yield "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite;Pas en minutes"
    yield "01234567890123;Courbe de charge;26/03/2022;29/03/2022;Energie active;W;\nHorodate;Valeur"
    for r in rows:
        yield f"{r.end.isoformat()};{round(2000 * r.load)}"


@layout(EU, 30, "load", says="end of its interval")
def the_request_repeated_on_each_row(rows):
    yield "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Unité;Horodate;Valeur;Pas"
    for r in rows:
        span = f"{rows[0].start:%F %T};{rows[-1].end:%F %T}"
        yield f"0123;{span};PA;W;{r.end:%F %T};{round(2000 * r.load)};PT30M"


def _registers(rows, header, names):
    yield header
    for r in rows:
        times = f"{r.start:%d-%m-%Y;%T};{r.end:%d-%m-%Y;%T}"
        period = names[2 + (7 <= r.start.hour < 22)]
        for name, kwh in zip(names, (r.bought, r.sold), strict=False):
            yield f'{times};="5414";1SAG;{name} {period};{comma(kwh) if kwh else ""};kWh;OK;'


@layout(EU, 15, "net", says="added up")
def day_and_night_registers_in_rows(rows):
    header = "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;Eenheid;Validatiestatus;Omschrijving"
    return _registers(rows, header, ["Afname", "Injectie", "Nacht", "Dag"])


@layout(EU, 15, "net", says="added up")
def day_and_night_registers_in_english(rows):
    header = "From (date);From (time);Until (date);Until (time);EAN code;Meter;Register;Volume;Unit;Validation status;Description"
    return _registers(rows, header, ["Offtake", "Injection", "Night", "Day"])


@layout(EU, 15, "load", says="end of its interval")
def unmarked_end_stamps(rows):
    yield "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;"
    for r in rows:
        yield f"{r.end:%d.%m.%Y %R};{comma(r.load)};;"


@layout(EU, 15, "load")
def one_date_for_two_times(rows):
    yield "Datum;Zeit von;Zeit bis;AT0010000000 - Verbrauch [kWh];;"
    for r in rows:
        yield f"{r.start:%d.%m.%Y;%T};{r.end:%T};{comma(r.load)};;"


@layout(EU, 15, "net")
def obis_codes_in_rows(rows):
    yield "Zählpunkt;OBIS;Beginn;Wert;Einheit;Status"
    for code, side in (("1-1:1.29.0", "bought"), ("1-1:2.29.0", "sold")):
        for r in rows:
            yield f"DE0001;{code};{r.start:%d.%m.%Y %R};{comma(getattr(r, side))};kWh;W"


@layout(EU, 5, "pv")
def a_row_of_units(rows):
    yield "Datum und Uhrzeit,Direkt verbraucht,Energie ins Netz eingespeist,PV Produktion,Verbrauch"
    yield "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]"
    for r in rows:
        yield f"{r.start:%d.%m.%Y %R},3,{1000 * r.sold:.0f},{1000 * r.pv:.0f},{1000 * r.load:.0f}"


@layout(EU, 15, "net", says="running total|added up")
def four_counters_and_phase_peaks(rows):
    yield "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W,L2 max W"
    counters = np.array([8354.542, 4651.780, 3095.875, 7482.698])
    for r in [*rows, rows[-1]._replace(start=rows[-1].end)]:
        yield f"{r.start:%F %R},{','.join(f'{c:.3f}' for c in counters)},{r.number},400"
        counters[[int(r.start.hour > 6), 2 + (r.start.hour > 6)]] += r.bought, r.sold


@layout(EU, 60, "load", says="running total", column="sensor.house_energy", unit="kWh")
def sensors_one_after_the_other(rows):
    yield "entity_id,state,last_changed"
    for sensor in ("sensor.dryer_energy", "sensor.house_energy"):
        total = 1500.0
        for r in [*rows, rows[-1]._replace(start=rows[-1].end)]:
            yield f"{sensor},{total:.3f},{r.start.astimezone(UTC):%FT%T}.000Z"
            total += r.load if "house" in sensor else 0.1
            if r.number == 5:
                yield f"{sensor},unavailable,{r.start.astimezone(UTC):%FT%H}:20:07.123Z"


@layout(EU, 10, "net", says="taken as the meter's imports")
def returned_energy_beside_voltages(rows):
    yield "Date/time UTC,Active energy Wh,Returned energy Wh,Min V,Max V"
    for r in rows:
        time = r.start.astimezone(UTC)
        yield f"{time:%F %R},{1000 * r.bought:.2f},{1000 * r.sold:.2f},229.1,233.{r.number}"


@layout(EU, 60, "net")
def hours_numbered_up_to_25(rows):
    yield "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"
    for r in rows:
        yield f"ES0021;{r.start:%d/%m/%Y};{r.number};{comma(r.bought)};{comma(r.sold)};0,000;R"


@layout(EU, 60, "net")
def hours_written_up_to_24(rows):
    yield '"cups";"fecha";"hora";"consumo_kWh";"metodoObtencion";"energiaVertida_kWh"'
    for r in rows:
        cells = f'"{comma(r.bought)}";"Real";"{comma(r.sold)}"'
        yield f'"ES0021";"{r.start:%Y/%m/%d}";"{r.start.hour + 1:02}:00";{cells}'


@layout(EU, 60, "load")
def norwegian(rows):
    yield "Fra;Til;KWH 60 Forbruk;Kvalitet"
    for r in rows:
        yield f"{r.start:%d.%m.%Y %R};{r.end:%d.%m.%Y %R};{comma(r.load)};Avlest"


@layout(EU, 60, "load")
def danish(rows):
    yield "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type"
    for r in rows:
        yield f"571313;{r.start:%d-%m-%Y %T};{r.end:%d-%m-%Y %T};{comma(r.load)};KWH;Målt;Tidsserie"


@layout(EU, 15, "load")
def finnish(rows):
    yield "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu"
    for r in rows:
        yield f"643000;8716867000030;PT15M;kWh;{r.start.astimezone(UTC):%FT%TZ};{comma(r.load)};OK"


@layout(EU, 15, "net", says="end of its interval")
def portuguese(rows):
    yield "Contador;Data;Hora;Consumo registado (kW);Estado;Injeção registada (kW);Estado"
    for r in rows:
        yield f"0012;{r.end:%Y/%m/%d;%R};{comma(4 * r.bought)};Real;{comma(4 * r.sold)};Real"


@layout(EU, 60, "load")
def weather_beside_a_bare_unit(rows):
    yield "Contrat;Date et heure;kWh;Code de consommation;Température moyenne (°C)"
    for r in reversed(rows):
        yield f"0312;{r.start:%F %T};{comma(r.load)};R;-{r.number}"


@layout(EU, 60, "price")
def ranges_with_an_empty_row_for_the_skipped_hour(rows):
    yield '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
    for r in rows:
        end = r.start.replace(tzinfo=None) + timedelta(hours=1)
        yield f'"{r.start:%d.%m.%Y %R} - {end:%d.%m.%Y %R}","{1000 * r.price:.2f}","EUR"'
        if r.end.hour - r.start.hour == 2:
            yield f'"{end:%d.%m.%Y %R} - {r.end:%d.%m.%Y %R}","",""'


@layout(EU, 15, "price")
def ranges_that_name_their_zone_at_the_change(rows):
    yield '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    for r in rows:
        start, end = (
            f"{t:%d/%m/%Y %T}" + f" ({t:%Z})" * (t.day in (27, 30) and t.hour in (2, 3))
            for t in (r.start, r.end)
        )
        yield f'"{start} - {end}","BZN|NL","Without Sequence","{1000 * r.price:.2f}",""'


@layout(EU, 60, "price")
def milliseconds_since_1970(rows):
    yield "start_timestamp,end_timestamp,marketprice,unit"
    for r in rows:
        yield f"{r.start.timestamp():.0f}000,{r.end.timestamp():.0f}000,{1000 * r.price:.2f},Eur/MWh"


@layout(AU, 30, "net", unit="kWh")
def usage_and_feed_in_up_to_the_last_second(rows):
    yield "Usage Type,Amount Used,From (date/time),To (date/time)"
    for word, side in (("Consumption", "bought"), ("Feed In", "sold")):
        for r in rows:
            yield f"{word},{getattr(r, side)},{r.start.isoformat()},{r.last.isoformat()}"


@layout(AU, 30, "net", says="added up|flagged as estimates")
def nem12(rows):
    yield "100,NEM12,202301050900,MDP,RETAILER"
    parts = {"E1": lambda r: r.bought * 0.75, "E2": lambda r: r.bought / 4, "B1": lambda r: r.sold}
    for suffix, kwh in (parts | {"Q1": lambda r: 9}).items():
        yield f"200,4100000000,E1E2B1Q1,{suffix},{suffix},N1,77,{'KVARH' if 'Q' in suffix else 'KWH'},30,"
        for day in days(on_offset(rows, 10)):
            cells = dict.fromkeys(range(48), "")
            cells |= {2 * r.start.hour + r.start.minute // 30: str(kwh(r)) for r in day}
            yield f"300,{day[0].start:%Y%m%d},{','.join(cells.values())},V,,,20230105090000,"
            yield "400,1,20,A,,\n400,21,48,S14,1,"
    yield "900"


def read(folder, text, holds, zone, keys):
    if holds == "price":
        prices = {"file": folder.write("prices.csv", text).name, **keys}
        site = folder.site(timezone=zone, tariff__buy=prices)
        return site, site.tariff.buy_per_kwh
    table = "pv" if holds == "pv" else "load"
    keys = {f"{table}__{name}": value for name, value in keys.items()}
    site = folder.site(**{table: text}, timezone=zone, **keys)
    return site, site.pv_kwh if holds == "pv" else site.net_kwh


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_download_reads_back_step_for_step(folder, name, season):
    write, zone, minutes, holds, says, needs = LAYOUTS[name]
    rows = make_rows(zone, season, minutes)
    text = "\r\n".join(write(rows))
    folder.write("load.csv", "start,kWh\n" + "\n".join(f"{r.start.isoformat()},1" for r in rows))
    keys = {key.lstrip("_"): value for key, value in needs.items()}

    site, values = read(folder, text, holds, zone, keys)

    assert site.clock.tolist() == [row.start.replace(tzinfo=None) for row in rows]
    assert values == pytest.approx([getattr(row, holds) for row in rows], abs=1e-9)
    said = [line for line in folder.said.splitlines() if not re.search("fit both|no value", line)]
    assert bool(said) == bool(says), said
    assert all(re.search(says, line) for line in said), said
    for key in keys.keys() & needs.keys():
        with pytest.raises(InputError, match=f"Set {key}"):
            read(folder, text, holds, zone, {k: v for k, v in keys.items() if k != key})
