"""Names of countries, airports and cloud regions have the right coordinates."""

import naive
import numpy as np
import pytest

from pagemig import InputError
from pagemig.readers.values._gazetteer import _bundled_rows, airports, major_airports, regions
from pagemig.readers.values._places import Atlas, auto_sites, coordinates_of


@pytest.mark.parametrize(
    ("names", "point", "km"),
    [
        ("FRA,fra,FRA56-P3,fra1,cache-fra19120-FRA", (50.1, 8.7), 30),
        ("eu-central-1,eu-central-1b,euc1-az2,aws:eu-central-1,europe-west3-a", (50.1, 8.7), 30),
        ("westeurope,West Europe,westeurope-2,AMS", (52.4, 4.9), 30),
        ("us-east-1,us-east4,eastus,WAS", (38.9, -77.3), 50),
        ("us-east1,us-east1-b", (33.2, -80.0), 50),
        ("us-east-1-bos-1a", (42.4, -71.1), 30),
        ("sgp1,SIN", (1.35, 103.9), 30),
        ("tor1,YYZ", (43.7, -79.4), 30),
        ("usgovarizona,US Gov Arizona", (33.4, -112), 30),
        ("eusc-de-east-1,BER", (52.4, 13.4), 30),
        ("NA,namibia", (-22, 17), 300),
        ("GB,uk,United Kingdom,GBR", (52.5, -1.5), 150),
        ("KR,South Korea,Republic of Korea", (36.5, 127.5), 150),
        ("Côte d'Ivoire,cote d’ivoire,Ivory Coast", (6.5, -5), 200),
        ("Iran,IR", (34, 52), 300),
    ],
)
def test_where_names_lie(names, point, km):
    assert max(naive.haversine(found, point) for found in coordinates_of(names.split(","))) < km


def test_every_listed_place_is_found():
    names = [*regions(), *(row[0] for row in _bundled_rows("countries.csv"))]
    assert np.isfinite(coordinates_of(names)).all()
    assert major_airports() <= airports().keys()


def test_a_code_is_read_as_its_company_is():
    assert Atlas(["FRA", "DEU", "USA"]).describe("FRA") == "France (country)"
    assert coordinates_of(["FRA", "IAD", "SIN"])[0] == pytest.approx((50, 8.5), abs=0.1)


def test_sites_from_names():
    sites = auto_sites(["LHR", "JFK", "lhr"])
    assert sites.names == ["LHR", "JFK"]
    assert sites.diameter == pytest.approx(5540, rel=0.01)
    with pytest.raises(InputError, match="named 'attic', 'EU':"):
        auto_sites(["DE", "attic", "EU"])


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("CA,VA,IL,GA", "countries or states of the USA: set data.sites=countries"),
        ("NA,SA,AS,AF", "countries or continents: set data.sites=countries"),
        ("FRA,BLR", "set data.sites=countries or data.sites=airports"),
        ("USA,DEU,LHR,NRT,FRA", "'FRA' may be countries or airports"),
        ("GER,FRA,ITA,ESP", "named 'GER'"),
        ("GER", "named 'GER'"),
        ("srv1,ams3,fra1,LHR,JFK", "named 'srv1'"),
        ("LHR,JFK,NRT,UNK", "named 'UNK'"),
    ],
)
def test_a_doubtful_name_is_not_guessed(names, words):
    with pytest.raises(InputError, match=words):
        auto_sites(names.split(","))


@pytest.mark.parametrize(
    ("names", "scheme", "first"),
    [
        ("GA,CA,VA,IL", "countries", "Gabon"),
        ("FRA,BLR", "countries", "France"),
        ("FRA,BLR", "airports", "Frankfurt"),
        ("FRA,BLR", "regions", "Frankfurt"),
        ("GER", "airports", "CU (airport)"),
        ("IND,USA,FRA,UNK", "auto", "India"),
        ("CA,DE,IN", "auto", "Canada"),
        ("BLR,FRA,LHR", "auto", "IN (airport)"),
        ("ASE,LHR,JFK", "auto", "Aspen"),
        ("USA,DEU,LHR,NRT,JFK", "auto", "United States"),
    ],
)
def test_the_scheme_or_the_company_settles_a_code(names, scheme, first):
    names = names.split(",")
    assert first in Atlas(names, scheme).describe(names[0])
