"""The table of breeding values, and its trend by year."""

import numpy as np
import polars as pl

from lactara.pipeline.pedigree.numbering import Pedigree
from lactara.pipeline.proofs.base import Base
from lactara.pipeline.proofs.definitions import Definitions
from lactara.pipeline.records.account import Account
from lactara.solvers.arrays import Floats


def breeding_values(
    genetic: Floats, definitions: Definitions, base: Base | None, pedigree: Pedigree, account: Account
) -> pl.DataFrame:
    """Return a row for each row of the pedigree, groups included."""
    values = definitions.weights.T @ genetic.T
    if base is not None:
        for column in values:
            column -= column[base.cows].mean()
    return pl.DataFrame(
        [
            *pedigree.table.select("animal", "sire", "dam", "birth_year"),
            pl.Series("inbreeding", pedigree.inbreeding),
            *_counts(pedigree, account),
            *(pl.Series(name, column) for name, column in zip(definitions.names, values, strict=True)),
        ]
    )


def _counts(pedigree: Pedigree, account: Account) -> list[pl.Series]:
    """Count each animal's own records, its recorded daughters, and the herds in which those were tested."""
    size = len(pedigree.sire)
    records, daughters, herds = np.zeros((3, size), np.int64)
    records[pedigree.recorded] = account.cows["records"].to_numpy()
    for parents in (pedigree.sire, pedigree.dam):
        parent = parents[pedigree.recorded]
        daughters += np.bincount(parent + 1, minlength=size + 1)[1:]
        pairs = account.herds.select("herd", parent=parent[account.herds["cow"].to_numpy()]).unique()
        herds += np.bincount(pairs["parent"].to_numpy() + 1, minlength=size + 1)[1:]
    return [pl.Series("records", records), pl.Series("daughters", daughters), pl.Series("herds", herds)]


def genetic_trend(
    values: pl.DataFrame, definitions: Definitions, pedigree: Pedigree, account: Account
) -> tuple[pl.DataFrame, str | None]:
    """Return the recorded cows' means by year of birth or, if most lack one, of first test; and which."""
    by, year = "birth_year", values["birth_year"].gather(pedigree.recorded)
    if 2 * year.count() < len(year) and account.cows["first_test"].count():
        by, year = "first_test", account.cows["first_test"].dt.year()
    if not year.count():
        return pl.DataFrame(), None
    rows = pedigree.recorded[year.is_not_null().to_numpy()]
    years, place, cows = np.unique(year.drop_nulls().to_numpy(), return_inverse=True, return_counts=True)
    means = {name: np.bincount(place, values[name].to_numpy()[rows]) / cows for name in definitions.names}
    return pl.DataFrame({"year": years, "cows": cows, **means}), by
