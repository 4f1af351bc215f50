"""Bills of URDB records beside those of NREL's Utilityrate5, which reads the records itself."""

import json

import numpy as np
import pandas as pd
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

FLAT = [[0] * 24] * 12
WINTER, SUMMER = [0] * 8 + [1] * 13 + [0] * 3, [0] * 10 + [1] * 6 + [2] * 5 + [0] * 3
WEEKDAYS = [WINTER] * 5 + [SUMMER] * 4 + [WINTER] * 3


def energy(*periods):
    weekdays = WEEKDAYS if len(periods) > 1 else FLAT
    return {
        "energyratestructure": [[{"unit": "kWh", **tier} for tier in tiers] for tiers in periods],
        "energyweekdayschedule": weekdays,
        "energyweekendschedule": FLAT,
        "dgrules": "Net Billing Instantaneous",
    }


TIME_OF_USE = energy(
    [{"rate": 0.11, "adj": 0.013}], [{"rate": 0.19}], [{"rate": 0.42, "adj": -0.02}]
)
RECORDS = {
    "time of use": TIME_OF_USE | {"fixedchargefirstmeter": 12.5, "fixedchargeunits": "$/month"},
    "sell rates": energy(*([{"rate": rate, "sell": rate / 3}] for rate in (0.1, 0.2, 0.45))),
    "net metering": TIME_OF_USE | {"dgrules": "Net Metering"},
    "rising tiers": energy([{"rate": 0.1, "max": 900}, {"rate": 0.16, "max": 2000}, {"rate": 0.3}]),
    "falling tiers": energy(
        [{"rate": 0.2, "max": 1500, "sell": 0.03}, {"rate": 0.12, "sell": 0.03}]
    ),
    "daily tiers": energy(
        [{"rate": 0.1, "max": 40, "unit": "kWh daily"}, {"rate": 0.2, "unit": "kWh daily"}]
    ),
    "tiers over periods": energy(
        *([{"rate": r, "max": 1200}, {"rate": r + 0.07}] for r in (0.1, 0.2, 0.4))
    ),
    "minimum": TIME_OF_USE
    | {"mincharge": 330, "minchargeunits": "$/month"}
    | {"fixedchargefirstmeter": 20, "fixedchargeunits": "$/month"},
    "demand": TIME_OF_USE
    | {
        "flatdemandstructure": [[{"rate": 4, "max": 8}, {"rate": 6.5}], [{"rate": 9, "adj": 0.5}]],
        "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
        "demandratestructure": [
            [{"rate": 0, "max": 6}, {"rate": 0}],
            [{"rate": 3.1, "max": 6}, {"rate": 4}],
            [{"rate": 11, "max": 6}, {"rate": 7}],
        ],
        "demandweekdayschedule": WEEKDAYS,
        "demandweekendschedule": FLAT,
    },
}


def pysam_bill(record, load_kw, pv_kw):
    model = Utilityrate5.new()
    rates = URDBv8_to_ElectricityRates(json.loads(json.dumps(record)))
    if record["dgrules"] == "Net Metering":  # as money: net billing, at equal rates
        rates["ur_ec_tou_mat"] = [[*row[:5], row[4]] for row in rates["ur_ec_tou_mat"]]
    model.assign(
        {
            "ElectricityRates": rates | {"ur_metering_option": 2, "rate_escalation": [0]},
            "Lifetime": {
                "analysis_period": 1,
                "inflation_rate": 0,
                "system_use_lifetime_output": 0,
            },
            "SystemOutput": {"gen": pv_kw.tolist(), "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
        }
    )
    model.execute()
    return model.Outputs.utility_bill_w_sys_year1


@pytest.mark.parametrize("pv_size_kw", [0, 9], ids=["no exports", "exports"])
@pytest.mark.parametrize(("name", "minutes"), [*((name, 60) for name in RECORDS), ("demand", 30)])
def test_the_bill_agrees_to_the_cent(folder, idle_bill, name, minutes, pv_size_kw):
    # PySAM's year starts on a Monday, like 2018.
    times = pd.date_range("2018-01-01", "2019-01-01", freq=f"{minutes}min", inclusive="left")
    rng, hour = np.random.default_rng(0), times.hour.to_numpy()
    load = (1 + 2 * (hour > 15) + rng.exponential(1.2, len(times))).round(1)
    pv = pv_size_kw * (
        np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * rng.random(len(times))
    ).round(1)
    assert (pv > load).any() == bool(pv_size_kw)
    folder.write("rate.json", json.dumps(RECORDS[name]))
    table = pd.DataFrame({"Load (kW)": load, "PV (kW)": pv}, times).to_csv()

    site = folder.site(table, table if pv_size_kw else None, tariff='urdb = "rate.json"')

    assert idle_bill(site).total == pytest.approx(pysam_bill(RECORDS[name], load, pv), abs=0.005)
