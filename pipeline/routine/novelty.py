"""Whether a run has anything to add to a release."""

import polars as pl

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.evaluation.ingest import Ingested
from lactara.pipeline.evaluation.inputs import Inputs
from lactara.pipeline.pedigree.links import values_at
from lactara.pipeline.pedigree.numbering import Pedigree
from lactara.pipeline.release.stored import StoredRelease
from lactara.pipeline.routine.checks import FAULTS, faulty_rows
from lactara.pipeline.routine.previous import same_settings


def has_news(
    plan: Plan, ingested: Ingested, release: StoredRelease, changed: pl.DataFrame, interim: bool
) -> bool:
    """An empty delivery, or one that is sent again, is no news. One that is all faults is: it must be checked."""
    faulty = sum(release.run["rejected_rows"].get(fault, 0) for fault in FAULTS)
    if changed.height or faulty_rows(ingested).height > faulty or not same_settings(plan, release):
        return True
    if release.run["approximate"] and not interim:
        return True
    columns = ["animal", "sire", "dam", "birth_year"]
    present = ingested.pedigree.table[ingested.pedigree.groups :].select(columns).sort("animal")
    if not present.equals(release.table("breeding_values", columns=columns)):
        return True
    # Formed groups are not among those parents, and a corrected breed moves an animal to another.
    return not _parents(ingested.pedigree).equals(release.table("solutions/parents", columns=columns[:3]))


def _parents(pedigree: Pedigree) -> pl.DataFrame:
    ids = pedigree.table["animal"]
    table = pl.DataFrame(
        {"animal": ids, "sire": values_at(ids, pedigree.sire), "dam": values_at(ids, pedigree.dam)}
    )
    return table[pedigree.groups :].sort("animal")


def has_same_inputs(inputs: Inputs, release: StoredRelease, interim: bool) -> bool:
    present = [delivery.sha256() for deliveries in inputs.deliveries.values() for delivery in deliveries]
    return bool(
        release.run["interim"] == interim and present == [item["sha256"] for item in release.run["inputs"]]
    )
