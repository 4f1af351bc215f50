"""Site files: one TOML file that names a building's data, battery and tariff."""

import os
from collections.abc import Mapping
from pathlib import Path

from pvbess_gym.common.source import locate, reading
from pvbess_gym.common.toml import read_toml, validate, with_overrides
from pvbess_gym.model.site import Site
from pvbess_gym.readers.formats.content import read_content
from pvbess_gym.readers.series.recording import Recording, counting, open_file, record
from pvbess_gym.readers.sites.assemble import assemble
from pvbess_gym.readers.sites.equipment import without_replaced
from pvbess_gym.readers.sites.site_table import SiteTable
from pvbess_gym.readers.tariffs.price_table import PriceTable, channels_or_prices
from pvbess_gym.readers.tariffs.tariff_table import PriceFile


def load_site(path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Site:
    """Read a site file, and the files that it names.

    Args:
        path: The site file. docs/site-file.md lists its keys.
        overrides: Values that replace the file's, by dotted key: `{"battery.capacity_kwh": 10}`.

    Raises:
        InputError: A file can't be used as it is. The message says why, and what to set.

    Warns:
        InputWarning: For each repair and assumption, such as a filled gap.
    """
    path = Path(path)
    with reading(path):
        table = validate(SiteTable, _overridden(read_toml(path), overrides or {}), path)
        recordings = {"load": open_file(locate(path.parent, table.load.file), "load", table.load)}
        if table.pv:
            recordings["pv"] = open_file(locate(path.parent, table.pv.file), "pv", table.pv)
        price_tables = {}
        for side, given in (("buy", table.tariff.buy), ("sell", table.tariff.sell)):
            if isinstance(given, PriceFile):
                prices = _open_prices(locate(path.parent, given.file), given)
                if isinstance(prices, PriceTable):
                    price_tables[side] = prices
                else:
                    recordings[side] = prices
        return assemble(table, recordings, price_tables, path.stem, path.parent)


def _open_prices(path: Path, options: PriceFile) -> PriceTable | Recording:
    with reading(path):
        content = read_content(path, options.encoding)
        with counting(content):
            found = channels_or_prices(str(path), content, options)
            if isinstance(found, PriceTable):
                return found
            return record(str(path), found, "price", options)


def _overridden(data: dict[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    changed = [key.removeprefix("battery.") for key in overrides if key.startswith("battery.")]
    if isinstance(battery := data.get("battery"), dict):
        data = data | {"battery": without_replaced(battery, changed)}
    return with_overrides(data, overrides)
