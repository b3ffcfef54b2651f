"""What an earlier version of Lactara stored still opens whole.

`stored/format-1.zip` holds a small simulated model, with its release and its export for BLUPF90 in format 1.
Never write it anew: add another archive beside it.
"""

import zipfile
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose

import lactara

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with zipfile.ZipFile(Path(__file__).parent / "stored/format-1.zip") as archive:
        archive.extractall(folder)
    return folder


def test_an_update_knows_the_release_and_its_records(stored, tmp_path):
    records = pl.read_parquet(stored / "records.parquet")
    release = lactara.update(
        stored / "model.toml",
        tmp_path / "next",
        release=stored / "release",
        records=records[1:],
        prefect=False,
    )
    assert release.run["started_from"]["kind"] == "release"
    changes = release.run["changes"]["data"]
    assert [changes[f"records_{kind}"] for kind in ("added", "corrected", "removed")] == [0, 0, 1]


def test_herd_reports_and_explanations_read_the_release(stored, tmp_path):
    reports = lactara.herd_report(
        stored / "model.toml", tmp_path / "reports", herd="H0", release=stored / "release"
    )
    cows = pl.read_csv(reports.herds["H0"] / "cows.csv")
    assert_allclose(cows["milk_yield_updated"], cows["milk_yield"], atol=2)
    explained = lactara.explain(stored / "release", cows["animal"][0]).parts.filter(value="milk_yield")
    assert_allclose(explained["total"], cows["milk_yield"][0], rtol=1e-5)


def test_an_export_comes_back_with_its_names(stored, tmp_path):
    lactara.import_blupf90(stored / "export/blupf90.par", tmp_path / "back")
    (pedigree,) = (tmp_path / "back").glob("pedigree.*")
    read = pl.read_parquet if pedigree.suffix == ".parquet" else pl.read_csv
    assert set(pl.read_csv(stored / "pedigree.csv")["animal"]) <= set(read(pedigree)["animal"])
