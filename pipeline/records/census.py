"""A first pass over the records: who is in them, and which partition each cow belongs to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lactara.pipeline.pedigree.rules import is_unknown
from lactara.pipeline.tables.distinct import vocabulary
from lactara.pipeline.tables.reader import TableReader
from lactara.solvers.arrays import Ints

# A cut between partitions moves to the edge of a herd, if one lies within this share of a partition.
_SLACK = 0.1
_MERGED_FROM = 2_000_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Census:
    """Cows are numbered by the herd that has most of their rows, then by ID: row order plays no part."""

    cows: pl.Series  # their IDs
    home: Ints  # each cow's herd
    rows_of_cow: Ints
    rows_of_delivery: list[int]
    vocabularies: dict[str, pl.Series]

    def cuts(self, parts: int, first: int = 0, last: int | None = None) -> Ints:
        """Divide a range of cows into at most so many ranges of about equally many rows."""
        last = len(self.cows) if last is None else last
        before = np.concatenate([[0], np.cumsum(self.rows_of_cow[first:last])])
        edges = np.concatenate([[0], np.flatnonzero(np.diff(self.home[first:last])) + 1, [last - first]])
        share = before[-1] / parts
        targets = share * np.arange(1, parts)
        after = np.searchsorted(before[edges], targets).clip(1, len(edges) - 1)
        below, above = edges[after - 1], edges[after]
        edge = np.where(targets - before[below] <= before[above] - targets, below, above)
        cuts = np.where(abs(before[edge] - targets) <= _SLACK * share, edge, np.searchsorted(before, targets))
        return first + np.concatenate(
            [[0], np.unique(cuts[(cuts > 0) & (cuts < last - first)]), [last - first]]
        )


def take_census(
    readers: Sequence[TableReader], labels: Sequence[str], unknown: Sequence[str], seen: Callable[[int], None]
) -> Census:
    """`unknown` holds further IDs that name no animal. `seen` is told the number of rows so far."""
    counts = [pl.DataFrame(schema={"animal": pl.String, "herd": pl.String, "rows": pl.UInt32})]
    found = {name: pl.Series(name, [], pl.String) for name in labels if name != "herd"}
    rows = [0] * len(readers)
    for number, reader in enumerate(readers):
        reader.require("animal")
        for batch in reader.batches(["animal", *labels]):
            pairs = pl.DataFrame({"animal": batch.ids("animal"), "herd": batch.labels("herd")})
            counts.append(pairs.group_by("animal", "herd").len("rows"))
            if sum(map(len, counts[1:])) > max(len(counts[0]), _MERGED_FROM):
                counts = [_merged(counts)]
            found = {
                name: pl.concat([old, batch.labels(name).unique()]).unique() for name, old in found.items()
            }
            rows[number] += batch.height
            seen(sum(rows))

    pairs = _merged(counts)
    vocabularies = {name: vocabulary(values) for name, values in {**found, "herd": pairs["herd"]}.items()}
    herd = pl.col("herd").cast(pl.Enum(vocabularies["herd"])).to_physical().cast(pl.Int64).fill_null(-1)
    # The largest rank belongs to the herd with most rows, and among equals to the last by name.
    rank = pl.col("rows").cast(pl.Int64) * (1 << 32) + herd + 1
    cows = (
        pairs.filter(~is_unknown(pl.col("animal"), unknown))
        .with_columns(rank=rank)
        .group_by("animal")
        .agg(pl.col("rows").sum(), home=pl.col("rank").max() % (1 << 32))
        .sort("home", "animal")
    )
    return Census(
        cows=cows["animal"],
        home=cows["home"].to_numpy(),
        rows_of_cow=cows["rows"].to_numpy(),
        rows_of_delivery=rows,
        vocabularies=vocabularies,
    )


def _merged(counts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counts).group_by("animal", "herd").agg(pl.col("rows").sum())
