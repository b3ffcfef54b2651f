"""Faulty and oversized configurations are refused, with the figure and the remedy."""

import tomllib

import pytest
from reference.files import ingested, write_files

from lactara import InputError
from lactara.pipeline.configuration import toml_text
from lactara.pipeline.configuration.plan import read_plan


def genetic(matrix, terms=1):
    return {"genetic": f"[genetic]\nterms = {terms}\nmatrix = {matrix}"}


def stages(*days):
    return {"residual": "".join(f"[[residual]]\ndim = {own}\nmatrix = [[1, 0], [0, 1]]\n" for own in days)}


REFUSED = {
    "`genetic.matrix` is not symmetric: row 1, column 2 is 0.5, but .* 0.2": genetic([[1, 0.5], [0.2, 1]]),
    "`genetic.matrix` has 1 rows but needs 2": genetic([[1]]),
    "`genetic.matrix` has the negative eigenvalue -1,": genetic([[1, 2], [2, 1]]),
    "`basis` is missing": {"basis": ""},
    "`basis.scale` is missing": {"basis": '[basis]\nkind = "legendre"\nrange = [5, 305]'},
    "overlap on days 90 to 100": stages([5, 100], [90, 305]),
    "leave a gap on days 101 to 109": stages([5, 100], [110, 305]),
    "unknown key `model.herd_efect`. Did you mean `herd_effect`": {"model": "herd_efect = []"},
    "`genetic.terms` must be less than or equal to 20.* 21": genetic([[1]], 21),
    "`lactations` must have at most 30 items, not 31": {"lactations": range(1, 32)},
    "600 coefficients per animal .* limit is 500": {"lactations": range(1, 16), **genetic([[1]], 20)},
    "`model.class_effects` must have at most 100 items, not 101": {
        "model": f"class_effects = {[['herd']] * 101}"
    },
    "larger than the limit of 1 MB": {"rest": "#" * 1_000_000},
    "both `group_prefix` and `groups_by`": {"rest": '[pedigree]\ngroup_prefix = "G"\ngroups_by = []'},
    "`data.records_format.dates` must give day, month and year": {
        "data": 'records_format = { dates = "dd/mm" }'
    },
    r"line 9.*'dim\\xa0= 1'": {"rest": "dim\u00a0= 1"},
    "forward slashes": {"data": r'percent = "C:\Users"'},
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_configuration_is_refused(message, tmp_path):
    with pytest.raises(InputError, match=rf"\.toml.*{message}"):
        read_plan(write_files(tmp_path, **REFUSED[message]))


def test_a_model_too_large_for_memory_is_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"96 records .* need at least 0\.\d+ GB of memory, and the limit is 0.1 GB"
    ):
        ingested(write_files(tmp_path, rest="[solver]\nmax_memory_gb = 0.1"))


def test_too_many_levels_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("lactara.pipeline.records.levels.MOST_LEVELS", 7)
    with pytest.raises(InputError, match="herd × test_date has 8 levels, and the limit is 7"):
        ingested(write_files(tmp_path))


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_model_saved_otherwise_means_the_same(encoding, end, tmp_path):
    model = write_files(tmp_path, rest="# Vaches laitières\n[edits]\ndim = [10, 300]")
    expected = read_plan(model).resolved()
    model.write_bytes(model.read_text("utf-8").replace("\n", end).encode(encoding))
    assert read_plan(model).resolved() == expected


def test_text_stays_text_in_written_toml():
    text = 'a"\n[solver]\r\\ \x7f # é'
    written = toml_text.entry(text, {text: [text]}, about=text)
    assert tomllib.loads(written) == {text: {text: [text]}}
