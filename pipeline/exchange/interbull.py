"""Writes Interbull's pedigree file 200, as https://interbull.org/ib/file200 lays it out."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from lactara.pipeline.configuration.settings import Settings
from lactara.pipeline.configuration.toml_file import load
from lactara.pipeline.errors import InputError
from lactara.pipeline.evaluation.inputs import audit_alone, open_pedigree
from lactara.pipeline.exchange.result import Export
from lactara.pipeline.pedigree.links import Links, link_rows, values_at
from lactara.pipeline.pedigree.sex_checks import stated_sexes
from lactara.pipeline.tables.deliveries import FileDelivery
from lactara.pipeline.tables.interbull import INTERNATIONAL_ID, UNKNOWN_ID
from lactara.pipeline.tables.output import staged

_CODE = "[A-Z0-9]{3}"


def write_file_200(model: Path, out: Path, country: str, breed: str | None, overwrite: bool) -> Export:
    for option, code in (("country", country), ("breed", breed)):
        if code is not None and not re.fullmatch(_CODE, code):
            raise InputError(f"The {option} is {code!r}. Give Interbull's code of three capitals or digits.")
    settings = load(model, Settings)
    readers = open_pedigree(model, settings)
    audited = audit_alone(readers, settings)
    rows = audited.rows
    links = link_rows(rows, pl.Series([], dtype=pl.String), settings.pedigree.group_prefix)
    ids, assumed = _international(links, rows, country, breed)

    index = np.arange(len(ids))
    born = values_at(rows["birth_date"], index).dt.strftime("%Y%m%d")
    year = values_at(rows["birth_year"], index).cast(pl.String) + "0000"
    sire, dam = (values_at(ids, parent).fill_null(UNKNOWN_ID) for parent in links.parents)
    table = pl.DataFrame(
        {"id": ids, "sire": sire, "dam": dam, "born": born.fill_null(year).fill_null("0" * 8)}
    )
    # The status and the first daughters' birth are unknown, and the name is blank.
    layout = "200 {} {} {} {} 00 00000000 " + " " * 30 + " {} " + country
    lines = table.drop_nulls("id").sort("id").select(pl.format(layout, "id", "sire", "dam", "born", "id"))
    inputs = [
        model,
        *(reader.delivery.path for reader in readers if isinstance(reader.delivery, FileDelivery)),
    ]
    with staged(out.parent, overwrite, inputs) as draft, (draft / out.name).open("wb") as stream:
        lines.write_csv(stream, include_header=False, quote_style="never")
    warnings = [f"{assumed:,} animals have no stated sex and no offspring. They were written as females."]
    return Export(
        path=out,
        files=[out],
        records=0,
        animals=lines.height,
        warnings=audited.warnings + warnings * bool(assumed),
    )


def _international(
    links: Links, rows: pl.DataFrame, country: str, breed: str | None
) -> tuple[pl.Series, int]:
    """Return the IDs, null for groups, and the number of animals whose sex had to be assumed."""
    male, female = stated_sexes(rows, len(links.ids)) | (links.offspring_counts() > 0)
    given, is_group = links.ids, pl.Series(links.is_group)
    national = ~given.str.contains(f"^{INTERNATIONAL_ID}$") & ~is_group
    unfit = national if breed is None else national & ~given.str.contains("^[A-Za-z0-9]{1,12}$")
    if unfit.any():
        remedy = (
            "Pass --breed to build them" if breed is None else "Give it one, or at most 12 letters and digits"
        )
        raise InputError(
            f"{unfit.sum():,} animals, such as {given.filter(unfit)[0]!r}, have no international ID of 19 "
            f"characters. {remedy}."
        )
    built = (
        f"{breed}{country}"
        + pl.Series(["F", "M"]).gather(male.astype(np.uint32))
        + given.str.pad_start(12, "0")
    )
    ids = pl.select(pl.when(national).then(built).when(~is_group).then(given)).to_series()
    alike = ids.is_duplicated() & ~is_group
    if alike.any():
        first = ids.filter(alike)[0]
        raise InputError(f"{' and '.join(given.filter(ids == first))} would all become {first}. Rename one.")
    return ids, int((national.to_numpy() & ~male & ~female).sum())
