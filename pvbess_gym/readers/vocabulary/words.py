"""What the words in a header mean, in the languages of the common downloads."""

import re
import unicodedata
from enum import Enum

from pvbess_gym.readers.vocabulary.units import find_unit, mentions_money


class Role(Enum):
    """What a column of numbers measures."""

    IMPORT = "import"
    EXPORT = "export"
    NET = "net"
    LOAD = "load"
    PV = "pv"
    PRICE = "price"
    PART = "part"  # of a flow: what the battery took, or the PV that was used on site
    UNKNOWN = "unknown"
    UNRELATED = "unrelated"


def plain(text: str) -> str:
    """Lower-case words with no accents or punctuation: `RealPower_AC` is `real power ac`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


class Words:
    """Words to look for. A `*` stands for any letters, and a `_` for a space or none."""

    def __init__(self, words: str) -> None:
        choices = "|".join(words.split()).replace("*", r"\w*").replace("_", " ?")
        self._pattern = re.compile(rf"\b(?:{choices})\b")

    def occur_in(self, text: str) -> bool:
        return bool(self._pattern.search(plain(text)))

    def match(self, text: str) -> bool:
        """Whether the text, apart from anything in brackets, is one of the words."""
        return bool(self._pattern.fullmatch(plain(re.sub(r"[(\[].*", "", text))))

    def removed_from(self, text: str) -> str:
        return " ".join(self._pattern.sub("", plain(text)).split())


START = Words("start* begin* from von ab van debut desde inicio inizio dal fra fran od")
END = Words(
    "end ends ending end_time end_date *_ending stop to until till bis ende tot eind* fin fine "
    "hasta al til slut he"
)
TIME = Words("*time* *date* *datum *zeit* tijd* fecha data horodat* epoch unix ts dt start end")
REVISED = Words("revision revised created modified published inserted downloaded")
YEAR = Words("year yr yyyy jahr jaar annee ano anno")
MONTH = Words("month mo mon mm monat maand mois mes mese")
DAY = Words("day dy dd day_of_month tag dag jour dia giorno")
HOUR = Words("hour hours hr h hh he hour_ending stunde uur heure hora ora time tijd uhrzeit")
MINUTE = Words("minute minutes min mins minuto minuut")
PERIOD = Words("period periodo periode interval slot quarter")
QUALIFIER = Words("of the day settlement trading delivery local number no index")
ZONE = Words("time_zone tz utc_offset offset zeitzone tijdzone")
UNIT = Words("unit units uom *einheit *eenheid unite unidad unita *enhe[dt] jednostka yksikko*")
TOTAL = Words("total* sum summe* gesamt* totaal som subtotal average avg mean min* max* count")
WHOLE = Words("facility total* whole gesamt* totaal")
SOURCE = Words("entity_id statistic_id sensor direction flow richtung energierichtung table_header")
GAS, ELECTRICITY = Words("gas therms"), Words("electric* elec")
STAMPED_AT_END = Words("hour_ending interval_ending end_of_interval end_of_the_interval")
IDENTITY = Words("id customer meter account channel register serial mprn mpan ean nmi")
METER = Words(
    "meter meter_id serial mprn mpan ean nmi esiid cups prm pod zahlpunkt* zahlernummer "
    "m[aæ]lepunkt* usage_point"
)
SITE = Words(
    "site site_id site_name account account_id account_number account_no customer customer_id "
    "location address service_address premise premises building household"
)
MULTIPLIER = Words("multiplier meter_constant ct_ratio wandlerfaktor")
EXTREME = Words("min max minimum maximum")
CODE = Words("code *code type typ kind obis direction flow richtung phase tariff version")
READ_AT = Words("ablese* read reading releve lectura lettura avles* aflæs*")
CUMULATIVE = Words(
    "cumul* kumul* accumul* lifetime counter register reading readings meter_reading odometer "
    "index *stand standen today"
)
RATE_PERIOD = Words(
    "t[1-4] tariff_[1-4] rate_[1-4] dag nacht day night jour nuit super_off_peak on_peak off_peak "
    "mid_peak part_peak peak shoulder ht nt hp hc normaal dal laag hoog low high e[1-9] b[1-9] "
    "[12]_8_[1-4] normaaltarief daltarief laagtarief piektarief hochtarif niedertarif"
)
QUALITY = Words(
    "*status* *qualit* *kwalit* kvalitet laatu calidad flag estado statut stato estimated valid "
    "validity invalid missing"
)
INVALID = Words(
    "missing no_data no_read no_reading no_value not_available unavailable null invalid* not_valid "
    "bad fehlt fehlend* fehlerhaft* ungultig* gestort* keine_daten kein_wert ongeldig ontbre* "
    "geen_gegevens mangler manglende ikke_tilg* saknas puuttuu manquant* sin_datos sem_dados "
    "mancant* brak_danych"
)
NOTHING_USED = Words("no_consumption no_usage geen_verbruik kein_verbrauch")
ESTIMATE = Words(
    "estim* substitut* interpol* ersatzwert* geschatzt geschat stimat* beregnet arvioitu"
)
YES, NO = Words("y yes true 1 ja x"), Words("n no false 0 nein")
# What a meter's own columns are called, as opposed to the name of a building or a circuit.
GENERIC = Words(
    "[kmg]?wh?s? energy power demand peak max* average avg mean real active interval net usage "
    "consumption load value leistung energie"
)

_NEVER = Words(
    "gas *gas therms reactiv* reactief blind* *varh *var kva kvah apparent capacitief inductief "
    "irradia* insolation m2 m3 cost costs kosten cout coste costo credit co2 carbon kwp"
)
_ONLY_WITH_A_UNIT = Words(
    "id no nr number serial account mprn mpan ean prm nmi esiid cups meter_code quality "
    "status flag duration length volt* current amp* freq* temp* wind albedo humid* water soc "
    "percent* factor charge charges bedrag tax version unnamed"
)
_AMOUNT = Words("amount type code")
_PRICE = Words("*price* *preis* *prijs* prix precio prezzo *pris lmp spot rrp")
# The first that fits wins: "teruglevering" holds "levering", "PV export" is an export, and what is
# "received from grid" isn't.
_ROLES = (
    (Role.PART, Words(
        "self_consum* eigenverbrauch autocons* direct* direkt* battery batterie* powerwall"
    )),
    (Role.IMPORT, Words("received_from_(?:the_)?(?:grid|utility|network)")),
    (Role.EXPORT, Words(
        "export* received feed_in fed to_grid surplus return* sold reverse rev *einspeis* "
        "eingespeist* inject* injec* inyec* terug* vertid* excedent* immess* inmat* oddan* "
        "oddawan* rucklief* ruckspeis* outflow 売電* b1 as_kwh kwh_rec rec_kwh "
        r"2_8_[0-2] 2\s(?:5|9|29)\s0"
    )),
    (Role.IMPORT, Words(
        "import* delivered from_grid purchased bought forward fwd *bezug bezogen* afname "
        "levering* soutir* prelev* offtake pobran* pobor inflow 買電* e[12] ae_kwh "
        r"kwh_del del_kwh 1_8_[0-2] 1\s(?:5|9|29)\s0"
    )),
    (Role.NET, Words("net netto")),
    (Role.PV, Words(
        "pv solar produ* generat* generacion yield output *erzeugung *ertrag opwek* opbrengst "
        "inverter"
    )),
    (Role.LOAD, Words(
        "consum* consom* *usage use used load demand *verbrauch *verbruik *bruk* forbrug kulutus "
        "last"
    )),
)  # fmt: skip


def role_of(name: str) -> Role:
    unit = find_unit(name)
    if (unit and unit.kind == "price") or _PRICE.occur_in(name):
        return Role.PRICE
    if _NEVER.occur_in(name) or mentions_money(name) or "%" in name:
        return Role.UNRELATED
    if unit is None and _ONLY_WITH_A_UNIT.occur_in(name):
        return Role.UNRELATED
    # Active energy, as meters label it.
    if sign := re.search(r"\b[AP][+-](?!\w)|(?<![\w)\]])[+-][AP]\b", name):
        return Role.IMPORT if "+" in sign[0] else Role.EXPORT
    otherwise = Role.UNRELATED if unit is None and _AMOUNT.occur_in(name) else Role.UNKNOWN
    return next((role for role, words in _ROLES if words.occur_in(name)), otherwise)
