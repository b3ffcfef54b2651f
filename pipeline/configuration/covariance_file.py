"""The keys of the covariance file."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field

from lactara.pipeline.configuration.limits import (
    LARGEST_COVARIANCE_FILE,
    MOST_DAYS,
    MOST_LACTATIONS,
    MOST_RESIDUAL_CLASSES,
    MOST_TERMS,
    MOST_TRAITS,
)
from lactara.pipeline.configuration.toml_file import Distinct, Interval, Name, Table
from lactara.solvers.basis import Scale

FORMAT = 1


def _readable(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"must be {FORMAT}, or else the file needs a newer Lactara")
    return version


Matrix = Annotated[
    list[list[Annotated[float, Field(ge=-1e100, le=1e100)]]], Field(description="a list of rows of numbers")
]


class Basis(Table):
    kind: Literal["legendre"] = Field(description='"legendre"')
    scale: Scale = Field(description='"unit", "orthonormal" or "plain", as the matrices were estimated')
    range: Interval[Annotated[float, Field(ge=-MOST_DAYS, le=MOST_DAYS)]] = Field(
        description="the first and last day on which the matrices were estimated"
    )


class CovarianceFunction(Table):
    terms: int = Field(ge=1, le=MOST_TERMS, description="the number of coefficients per trait and lactation")
    matrix: Matrix


class Residual(Table):
    lactation: int | None = None
    dim: Interval[float] | None = None
    matrix: Matrix


class CovarianceFile(Table):
    unsupported: ClassVar[Mapping[str, str]] = {
        "random": "Remove it: the random effects are the genetic and the permanent one."
    }
    largest_file: ClassVar[int] = LARGEST_COVARIANCE_FILE
    format: Annotated[int, AfterValidator(_readable)] = Field(description=f"`format = {FORMAT}`")
    traits: Distinct[Name] = Field(min_length=1, max_length=MOST_TRAITS, description="the traits' names")
    lactations: Distinct[Annotated[int, Field(ge=1, le=1000)]] = Field(
        min_length=1, max_length=MOST_LACTATIONS, description="the lactations' numbers"
    )
    basis: Basis = Field(description="a [basis] table with `kind`, `scale` and `range`; it is never guessed")
    genetic: CovarianceFunction = Field(description="a [genetic] table with `terms` and `matrix`")
    permanent: CovarianceFunction | None = None
    residual: list[Residual] = Field(
        min_length=1, max_length=MOST_RESIDUAL_CLASSES, description="a [[residual]] table with a `matrix`"
    )
