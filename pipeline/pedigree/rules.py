"""The user's choices about a pedigree, and the codes that mean an unknown parent."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from lactara.pipeline.configuration.settings import Settings

_USUAL_UNKNOWN = r"(?i)^(|0+(\.0+)?|-1(\.0+)?|\.|NA|N/A|NaN|NULL|None|<NA>|\\N|-+|\?|\*|U+|UNKNOWN)$"


@dataclass(frozen=True, slots=True, kw_only=True)
class PedigreeRules:
    """How a pedigree is read. `unknown` adds to the usual codes; `strict` makes every fault an error."""

    unknown: tuple[str, ...] = ()
    group_prefix: str | None = None
    groups_by: tuple[str, ...] | None = None
    min_group_size: int = 1
    inbreeding: bool = True
    strict: bool = False


def rules_of(settings: Settings) -> PedigreeRules:
    pedigree = settings.pedigree
    return PedigreeRules(
        unknown=(*pedigree.unknown, *settings.data.pedigree_format.missing),
        group_prefix=pedigree.group_prefix,
        groups_by=None if pedigree.groups_by is None else tuple(pedigree.groups_by),
        min_group_size=pedigree.min_group_size,
        inbreeding=pedigree.inbreeding,
        strict=settings.edits.strict,
    )


def is_unknown(ids: pl.Expr, codes: Sequence[str] = ()) -> pl.Expr:
    """Tell which text IDs name no animal: a null, a usual code such as 0, NA or UUUU, or one of `codes`."""
    return (ids.str.contains(_USUAL_UNKNOWN) | ids.is_in(list(codes))).fill_null(True)
