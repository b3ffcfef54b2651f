"""What differs between two releases, in the data and in the proofs."""

from typing import Any

import numpy as np
import polars as pl

from lactara.pipeline.errors import InputError
from lactara.pipeline.pedigree.links import positions
from lactara.pipeline.release.stored import StoredRelease
from lactara.pipeline.routine import digests
from lactara.pipeline.routine.starting import all_genetic
from lactara.solvers.arrays import Floats

MOVERS = 20
_FEWEST_FOR_CORRELATION = 3
_ABOUT = ["animal", "sire", "dam", "records", "daughters"]
PARTS = ("change", "parent_average_change", "own_records_change")


def compare(
    before: StoredRelease, after: StoredRelease, changed: pl.DataFrame | None = None
) -> tuple[dict[str, Any], pl.DataFrame]:
    """Return a summary, and a row for each animal of either release. `changed` is that of `changed_records`.

    Both releases' values are taken as `after` defines them, each on its own base.
    """
    if (before.coefficients, before.covariances.basis) != (after.coefficients, after.covariances.basis):
        raise InputError(
            f"The releases {before.path} and {after.path} were made under different models: their traits, "
            "lactations or curves differ. Compare releases of one model."
        )
    if changed is None:
        changed = digests.changed_records(before.table(digests.FILE), after.table(digests.FILE))
    run, defined = after.run, after.definitions["value"].to_list()
    single = tuple(f"{trait}_l{number}_" for trait in run["traits"] for number in run["lactations"])
    names = [name for name in defined if name == run["ranked_by"] or not name.startswith(single)]
    weights = after.weights[:, [defined.index(name) for name in names]]
    old, new = (release.table("breeding_values", columns=_ABOUT) for release in (before, after))
    places = positions(new["animal"], old["animal"])
    earlier = [part[places] for part in _parts(before, weights)]
    later = _parts(after, weights)
    moves = {
        f"{name}_{part}": np.where(places < 0, np.nan, now[:, place] - then[:, place])
        for part, then, now in zip(PARTS, earlier, later, strict=True)
        for place, name in enumerate(names)
    }
    table = _with_data_changes(old, new.hstack(pl.DataFrame(moves, nan_to_null=True)), changed)

    # Animals without records or daughters only repeat their parents.
    proven = (places >= 0) & (old["records"] + old["daughters"] > 0).to_numpy()[places]
    proofs = {
        name: _agreement(earlier[0][proven, place], later[0][proven, place], run["genetic_sd"][name])
        for place, name in enumerate(names)
    }
    move = pl.col(f"{run['ranked_by']}_change")
    movers = table.filter(move.is_not_null()).top_k(MOVERS, by=[move.abs(), "animal"])
    movers = movers.sort(move.abs(), "animal", descending=[True, False])
    known = {(item["role"], item["sha256"]) for item in before.run["inputs"]}
    lost = (pl.col("records_removed") - pl.col("records_added")).clip(0)
    counts = table.select(
        *(pl.col(kind).sum() for kind in digests.KINDS),
        records_lost=lost.sum(),
        animals_added=(pl.col("status") == "new").sum(),
        animals_removed=(pl.col("status") == "removed").sum(),
        parents_changed=pl.col("parents_changed").sum(),
    )
    summary = {
        "since": before.run["name"],
        "new_files": [
            item["file"]
            for item in run["inputs"]
            if item["role"] in ("records", "pedigree") and (item["role"], item["sha256"]) not in known
        ],
        "data": counts.row(0, named=True),
        "same_base": (before.run["base"] or {}).get("years", "none")
        == (run["base"] or {}).get("years", "none"),
        "animals_compared": int(proven.sum()),
        "proofs": proofs,
        "ranked_by": run["ranked_by"],
        "movers": movers.select(
            "animal", move.alias("change"), *digests.KINDS, "daughters_added", "parents_changed"
        ).to_dicts(),
    }
    return summary, table


def _parts(release: StoredRelease, weights: Floats) -> list[Floats]:
    """Return each animal's value, its parents' average and its own records' part, as `explain` splits them."""

    def values(table: pl.DataFrame) -> Floats:
        """An unknown animal, at place -1, reads a last row of zeros."""
        return np.pad(table.select(release.coefficients).to_numpy() @ weights, ((0, 1), (0, 0)))

    parents, genetic = release.table("solutions/parents"), all_genetic(release)
    ids, solved, base = (
        genetic["animal"],
        values(genetic),
        np.array(release.run["base_coefficients"]) @ weights,
    )
    del genetic
    sire, dam = (positions(parents[parent], ids) for parent in ("sire", "dam"))
    total, average = solved[: parents.height] - base, (solved[sire] + solved[dam]) / 2 - base
    own = release.table("solutions/own_records")
    places = positions(parents["animal"], own["animal"])
    childless = np.ones(len(solved), bool)
    childless[sire] = childless[dam] = False
    alone = childless[: parents.height] & (places >= 0)
    return [total, average, np.where(alone[:, None], total - average, values(own)[places])]


def _with_data_changes(old: pl.DataFrame, new: pl.DataFrame, changed: pl.DataFrame) -> pl.DataFrame:
    counts = changed.group_by("animal").agg(
        (pl.col("kind") == kind).sum().alias(kind) for kind in digests.KINDS
    )
    both = new.join(old, on="animal", how="full", coalesce=True, suffix="_before").join(
        counts, on="animal", how="left"
    )
    is_new, is_gone = pl.col("records_before").is_null(), pl.col("records").is_null()
    differ = pl.any_horizontal(
        pl.col(parent).ne_missing(pl.col(f"{parent}_before")) for parent in ("sire", "dam")
    )
    return both.select(
        "animal",
        pl.when(is_new)
        .then(pl.lit("new"))
        .when(is_gone)
        .then(pl.lit("removed"))
        .otherwise(pl.lit("kept"))
        .alias("status"),
        *(pl.col(kind).fill_null(0).cast(pl.Int64) for kind in digests.KINDS),
        (pl.col("daughters").fill_null(0) - pl.col("daughters_before").fill_null(0)).alias("daughters_added"),
        (differ & ~is_new & ~is_gone).alias("parents_changed"),
        "sire_before",
        "dam_before",
        pl.selectors.by_name(new.columns[len(_ABOUT) :]),
    ).sort("animal")


def _agreement(before: Floats, after: Floats, deviation: float) -> dict[str, float | None]:
    """Changes are in genetic SD."""
    if not len(before) or not deviation:
        return dict.fromkeys(("correlation", "shift", "largest_change"))
    varied = len(before) >= _FEWEST_FOR_CORRELATION and min(before.std(), after.std()) > 1e-9 * deviation
    return {
        "correlation": float(np.corrcoef(before, after)[0, 1]) if varied else None,
        "shift": float((after - before).mean() / deviation),
        "largest_change": float(np.abs(after - before).max() / deviation),
    }
