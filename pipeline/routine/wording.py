"""Changes between releases, in words. Importing this loads no numerical library."""

from collections.abc import Mapping
from typing import Any

from lactara.pipeline.report.wording import counted


def data_changes(data: Mapping[str, int]) -> str:
    return (
        f"{counted(data['records_added'], 'record')} added, {data['records_corrected']:,} corrected, "
        f"{data['records_removed']:,} removed; {counted(data['animals_added'], 'animal')} added, "
        f"{data['animals_removed']:,} removed, {data['parents_changed']:,} with other parents"
    )


def causes(row: Mapping[str, Any]) -> str:
    """Say what changed in one animal's own data."""
    found = [
        f"{counted(row[f'records_{kind}'], 'record')} {kind}"
        for kind in ("added", "corrected", "removed")
        if row[f"records_{kind}"]
    ]
    if daughters := row["daughters_added"]:
        found.append(f"{counted(abs(daughters), 'recorded daughter')} {'more' if daughters > 0 else 'fewer'}")
    if row["parents_changed"]:
        found.append("other parents")
    return ", ".join(found) or "only the data of relatives and herd mates"
