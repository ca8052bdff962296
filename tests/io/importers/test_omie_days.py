"""OMIE's offer types, matched curves, monthly zips and folders of days."""

import zipfile

import pandas as pd
import pytest
from omie_samples import capacity_lines, curve_lines, new_cab, new_det, save

from mcp_clearing import CaseWarning, InputError, batch, clear, import_omie
from mcp_clearing.cli.app import run

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")


def typed_curves(path, rows):
    lines = curve_lines([("H1Q1", "MI", *row.split()) for row in rows], "15/10/2026", newer=True)
    lines[2] += "Tipología de Oferta;"
    return save(path / "curva_pbc_20261015.1", lines)


def month(path, kind, files):
    with zipfile.ZipFile(path / f"{kind}_202506.zip", "w") as archive:
        for name, lines in files.items():
            archive.writestr(f"{kind.upper()}_{name}", "\r\n".join(lines).encode("latin-1"))
    return path / f"{kind}_202506.zip"


@pytest.fixture
def zips(tmp_path):
    """The seller asks 20 on the 21st. On the 22nd it asks 30 in version 10, and 99 in version 9."""
    folder = tmp_path / "omie"
    folder.mkdir()
    asks = {"20250621.1": 20, "20250622.10": 30, "20250622.9": 99}
    offers = [new_cab(1, "GEN"), new_cab(2, "LOAD", "C")]
    steps = {name: [new_det(1, 1, ask, 50), new_det(2, 1, 200, 10)] for name, ask in asks.items()}
    return {"cab": month(folder, "cab", dict.fromkeys(asks, offers)), "det": month(folder, "det", steps)}


def test_the_alternatives_of_an_exclusive_group_are_not_added_up(tmp_path):
    rows = [
        "C 150,0 1.500,00 O S",
        "V 100,0 -550,00 O S",
        "V 40,0 12,00 O C04",
        "V 40,0 10,00 O C04",
        "V 200,0 60,00 O S",
    ]
    with pytest.warns(CaseWarning) as caught:
        case = import_omie(curves=typed_curves(tmp_path, rows))
    assert case.steps["price"].tolist() == [1500, -550, 10, 60]
    assert clear(case).prices["price"].tolist() == pytest.approx([60, 60])
    told = " ".join(str(warning.message) for warning in caught)
    assert "that the market withdrew" in told and "1 row left out" in told and "exclusive blocks C04" in told
    assert (pd.Timestamp(case.start), case.period_minutes) == (pd.Timestamp("2026-10-14T22:00Z"), 15)


def test_withdrawn_orders_are_dropped_by_the_markets_result(tmp_path):
    """The offer at 5 was withdrawn, 20 MW came from France, and 30 of the 200 MW at 60 were matched."""
    offered = ["C 150,0 900,00 O S", "C 9,0 7,00 O S", "V 100,0 0,00 O S", "V 70,0 5,00 O C02", "V 200,0 60,00 O S"]
    matched = ["C 150,0 900,00 C S", "V 20,0 -500,00 C Imp", "V 100,0 0,00 C S", "V 30,0 60,00 C S"]
    path = typed_curves(tmp_path, offered + matched)
    assert clear(import_omie(curves=path)).prices["price"][0] == pytest.approx(5)
    with pytest.warns(CaseWarning, match="uses the market's result"):
        case = import_omie(curves=path, drop_withdrawn=True)
    assert case.steps.groupby("price")["quantity"].sum().to_dict() == {-500: 20, 0: 100, 7: 9, 60: 200, 900: 150}
    result = clear(case)
    assert result.prices["price"][0] == pytest.approx(60)
    assert "uses the market's result" in result.summary["case"]
    with pytest.raises(InputError, match=r"lacks the matched \(C\) curves"):
        import_omie(curves=typed_curves(tmp_path, offered), drop_withdrawn=True)


def test_a_split_market_keeps_both_its_prices(tmp_path):
    rows = []
    for country, price in (("ES", "10,00"), ("PT", "50,00")):
        rows += [(1, country, "C", "5,0", "99,00", curve) for curve in "OC"]
        rows += [(1, country, "V", "20,0", price, "O"), (1, country, "V", "5,0", price, "C")]
    case = import_omie(curves=save(tmp_path / "c.1", curve_lines(rows, "21/06/2025")), drop_withdrawn=True)
    assert clear(case).prices["price"].tolist() == pytest.approx([10, 50])


def test_the_highest_version_of_a_day_counts(zips):
    assert import_omie(**zips, day="2025-06-22").steps["price"].tolist() == [30, 200]


def test_a_folder_gives_every_kind_of_file(zips):
    folder = zips["cab"].parent
    save(folder / "capacidad_inter_pbc_20250621.1", capacity_lines([(1, 2, "-7,0", "8,0")]))
    assert import_omie(folder=folder, day="2025-06-21").lines["max_flow"][0] == 8


@pytest.mark.parametrize(
    ("day", "message"),
    [(None, "hold 2 days"), ("2025-06-23", "no file of 2025-06-23"), ("Monday", "not a date like")],
)
def test_a_day_must_be_one_of_the_archives(zips, day, message):
    with pytest.raises(InputError, match=message):
        import_omie(**zips, day=day)


def test_several_days_become_a_folder_that_batch_clears(zips, tmp_path):
    assert run(["import", "omie", "--folder", str(zips["cab"].parent), "--out", str(tmp_path / "days")]) == 0
    table = batch(tmp_path / "days", tmp_path / "results", workers=1)
    assert table["folder"].tolist() == ["2025-06-21", "2025-06-22"]
    assert table["welfare"].tolist() == pytest.approx([1800, 1700])


def test_a_day_that_fails_does_not_stop_the_others(zips, tmp_path, capsys):
    month(zips["cab"].parent, "det", {"20250621.1": ["junk"], "20250622.1": [new_det(1, 1, 20, 50)]})
    assert run(["import", "omie", "--folder", str(zips["cab"].parent), "--out", str(tmp_path / "days")]) == 2
    assert "det_202506.zip/DET_20250621.1: not a DET file" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "days").iterdir()] == ["2025-06-22"]


def test_files_that_are_cut_short_are_refused(zips, tmp_path):
    lines = curve_lines([(hour, "MI", side, "5,0", "9,00", "O") for hour in (1, 2, 3) for side in "CV"], "21/06/2025")
    with pytest.raises(InputError, match=r"ends in period 3 .* cut short"):
        import_omie(curves=save(tmp_path / "c.1", lines[:-1]))
    cab = save(tmp_path / "CAB_20250621.1", [new_cab(number, f"GEN{number}") for number in (1, 2, 3)])
    with pytest.raises(InputError, match=r"no rows for the last 2 offers .* cut short"):
        import_omie(cab=cab, det=save(tmp_path / "DET_20250621.1", [new_det(1, 1, 20, 50)]))
    with pytest.raises(InputError, match="ends within a line"):
        import_omie(
            cab=cab,
            det=save(
                tmp_path / "DET_20250621.1", [new_det(1, 1, 20, 50), new_det(2, 1, 20, 50), new_det(3, 1, 20, 50)[:51]]
            ),
        )
    zips["det"].write_bytes(zips["det"].read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        import_omie(**zips, day="2025-06-21")
