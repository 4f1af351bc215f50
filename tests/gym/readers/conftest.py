import warnings

import pytest

from pvbess_gym import InputWarning, load_site

SITE = """
[load]
file = "load.csv"

[battery]
capacity_kwh = 10
power_kw = 5
efficiency = 0.94

[tariff]
"""


class Folder:
    """A site file and its data. `said` holds the warnings of the last site that was read."""

    def __init__(self, path):
        self.path, self.said = path, ""

    def write(self, name, content):
        (self.path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path / name

    def site(self, load=None, pv=None, tariff="buy = 0.25", **keys):
        """`load__unit="kW"` sets the key `load.unit`."""
        keys = {name.replace("__", "."): value for name, value in keys.items()}
        if load is not None:
            self.write("load.csv", load)
        if pv is not None:
            keys["pv.file"] = self.write("pv.csv", pv).name
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", InputWarning)
            site = load_site(self.write("site.toml", SITE + tariff), keys)
        self.said = "\n".join(str(warning.message) for warning in caught)
        return site


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="session")
def idle_bill():
    """A site's itemised bill with the battery at rest."""
    from pvbess_gym.kernels.world import World

    return lambda site: World([site]).bill(0, 0, site.net_kwh)
