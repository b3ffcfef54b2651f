"""The `solutions/` folder of a release: every effect, as the solver left it."""

from pathlib import Path

import numpy as np
import polars as pl

from lactara.pipeline.configuration.covariances import Covariances
from lactara.pipeline.evaluation.ingest import Ingested
from lactara.pipeline.records.levels import NationalLevels
from lactara.pipeline.release.writers import write_coefficients, write_parquet
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.problem import Solution


def write_solutions(
    folder: Path, covariances: Covariances, ingested: Ingested, solution: Solution, animals: Ints
) -> None:
    """`animals` holds the pedigree's rows of all animals, in the order in which they are written."""
    folder.mkdir()
    pedigree, model = ingested.pedigree, covariances.model
    ids, names = pedigree.table["animal"], covariances.coefficient_names(model.genetic_terms)
    write_coefficients(folder / "genetic.parquet", ids, solution.genetic, names, animals)
    if pedigree.groups:
        write_coefficients(
            folder / "groups.parquet", ids, solution.genetic, names, np.arange(pedigree.groups)
        )
    if model.permanent_terms:
        cow = np.full(len(ids), -1)
        cow[pedigree.recorded] = np.arange(len(pedigree.recorded))
        names, cows = covariances.coefficient_names(model.permanent_terms), cow[animals]
        ids = ingested.account.cows["animal"]
        write_coefficients(folder / "permanent.parquet", ids, solution.permanent, names, cows[cows >= 0])
    for levels, fixed in zip(
        ingested.levels, np.split(solution.fixed, ingested.problem.effect_starts[1:]), strict=False
    ):
        write_parquet(
            folder / f"{levels.effect.label}.parquet", iter([_fixed_table(covariances, levels, fixed)])
        )


def _fixed_table(covariances: Covariances, levels: NationalLevels, fixed: Floats) -> pl.DataFrame:
    effect = levels.effect
    values = fixed.reshape(-1, effect.terms, len(covariances.traits))
    columns = [
        pl.Series(f"{trait}_c{j}" if effect.kind == "curve" else trait, values[:, j, place], nan_to_null=True)
        for place, trait in enumerate(covariances.traits)
        for j in range(effect.terms)
    ]
    return pl.DataFrame([*levels.keys, pl.Series("records", levels.records), *columns])
