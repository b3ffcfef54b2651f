"""The keys under [publish] in the model file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from lactara.pipeline.configuration.toml_file import Interval, Table


def _none_as_empty(value: Any) -> Any:
    if isinstance(value, str) and value != "none":
        raise ValueError('must be two years, or "none"')
    return [] if value == "none" else value


def _years(value: list[int]) -> list[int]:
    if value and (len(value) != 2 or value[0] > value[1]):
        raise ValueError('must be a first and a last year, or "none"')
    return value


Weight = Annotated[float, Field(ge=0)]


class PublishSettings(Table):
    # None: all recorded cows. Empty, from "none": no base.
    base_years: Annotated[list[int], BeforeValidator(_none_as_empty), AfterValidator(_years)] | None = None
    yield_days: Interval[int] = Field(default_factory=lambda: [5, 305])
    persistency: Interval[int] = Field(default_factory=lambda: [60, 280])
    reliability: Literal["none"] = "none"
    lactation_weights: list[Weight] | None = None
    index: dict[str, float] = Field(default_factory=dict)
