"""The user's choices about a pedigree, and the codes that mean an unknown parent."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

_USUAL_UNKNOWN = r"(?i)^(|0+(\.0+)?|-1(\.0+)?|\.|NA|N/A|NaN|NULL|U+|UNKNOWN)$"


@dataclass(frozen=True, slots=True, kw_only=True)
class PedigreeRules:
    """How a pedigree is read. `unknown` adds to the usual codes; `strict` makes every fault an error."""

    unknown: tuple[str, ...] = ()
    group_prefix: str | None = None
    inbreeding: bool = True
    strict: bool = False


def is_unknown(ids: pl.Expr, codes: Sequence[str] = ()) -> pl.Expr:
    """Tell which text IDs name no animal: a null, a usual code such as 0, NA or UUUU, or one of `codes`."""
    return (ids.str.contains(_USUAL_UNKNOWN) | ids.is_in(list(codes))).fill_null(True)
