"""What each extension of the model costs, and what a lower rank saves and loses."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import variants as v
from measure import print_table, run, typical_run
from populations import population

import lactara
from lactara.pipeline.configuration.plan import read_plan
from lactara.pipeline.proofs.definitions import define_values

Changes = Sequence[Callable[[v.Variant], None]]

MODELS: dict[str, Changes] = {
    "Plain": [],
    "Herd × sire": [v.herd_sire],
    "Herd curves by year of calving": [v.herd_curves],
    "Random test day in a fixed herd-year": [v.random_test_day],
    "Autoregressive months in a fixed herd-year": [v.autoregressive],
    "Residual, genetic and permanent scales by herd": [v.scales],
    "Variance adjustment": [v.variance_adjustment],
    "Correlation within a cow, beside the permanent curves": [v.within_cow],
    "The same in their place": [v.within_cow_alone],
    "The oldest third as 305-day records": [v.lactation_records],
    "Lactation model": [v.lactation_model],
    "A covariate": [v.heterosis],
    "Wilmink's function": [v.wilmink],
    "Linear spline": [v.spline],
    "Third lactations as repeats": [v.repeats],
    "Rank 9, herd × sire, herd curves, autoregressive months, adjustment and 305-day records": [
        *(v.rank_9, v.herd_sire, v.herd_curves, v.autoregressive, v.variance_adjustment, v.lactation_records)
    ],
}
RANKS: dict[str, Changes] = {
    "Full": [],
    "Genetic rank 9": [v.rank_9],
    "Genetic and permanent rank 9": [v.both_rank_9],
    "Yield, persistency and maturity": [v.named_variates],
}


def _runs(
    models: Sequence[Path], kinds: dict[str, Changes], how: Callable[[Path], dict[str, Any]]
) -> Iterator[tuple[str, Path, dict[str, Any], dict[str, Any]]]:
    """Yield each kind's name, model and run, and the first kind's run."""
    plain, first = v.Variant(models[0] if models else population("default")), None
    for name, changes in kinds.items():
        with tempfile.TemporaryDirectory() as folder:
            model = plain.with_(*changes).write(Path(folder))
            done = how(model)
            first = first or done
            yield name, model, done, first


def extensions(models: Sequence[Path]) -> None:
    rows = (
        [
            name,
            done["iterations"],
            f"{done['seconds']['solve'] / plain['seconds']['solve']:.1f}",
            f"{done['peak_bytes'] / plain['peak_bytes']:.1f}",
        ]
        for name, _, done, plain in _runs(models, MODELS, run)
    )
    print_table(
        ["Model", "Iterations", "Time to solve, over the plain model's", "Peak memory, likewise"], rows
    )


def rank(models: Sequence[Path]) -> None:
    shown = [f"milk_{measure}" for measure in ("yield", "persistency", "maturity")]

    def rows() -> Iterator[list[object]]:
        for name, model, done, full in _runs(models, RANKS, typical_run):
            definitions = define_values(read_plan(model))
            weights = definitions.weights[:, [definitions.names.index(value) for value in shown]]
            one, other = (
                own["genetic"].select(pl.exclude("animal")).to_numpy() @ weights for own in (done, full)
            )
            yield [
                name,
                f"{100 * done['reduction'].get('genetic', {'share': 1})['share']:.0f} %",
                done["iterations"],
                f"{full['seconds']['solve'] / done['seconds']['solve']:.2f}",
                f"{done['peak_bytes'] / full['peak_bytes']:.2f}",
                *(f"{np.corrcoef(a, b)[0, 1]:.4f}" for a, b in zip(one.T, other.T, strict=True)),
            ]

    header = ["Rank", "Genetic variance kept", "Iterations", "Times as fast", "Peak memory, over full rank's"]
    print_table([*header, *(f"Correlation of `{value}`" for value in shown)], rows())


def extended_reliability(_: Sequence[Path]) -> None:
    """On a population small enough for exact reliabilities."""
    plain = v.Variant(population("small", 600, traits=1, herd_size=30, seed=11))

    def rows() -> Iterator[list[str]]:
        for name, changes in MODELS.items():
            found = []
            for kind in ("approximate", "exact"):
                variant = plain.with_(*changes)
                variant.settings["publish"] = {"reliability": kind}
                with tempfile.TemporaryDirectory() as folder:
                    release = lactara.evaluate(
                        variant.write(Path(folder)), Path(folder) / "release", prefect=False
                    )
                    found.append(release.breeding_values()["milk_yield_reliability"].to_numpy())
            errors = found[0] - found[1]
            yield [
                name,
                f"{errors.mean():+.3f}",
                f"{np.abs(errors).max():.3f}",
                f"{np.corrcoef(*found)[0, 1]:.3f}",
            ]

    print_table(["Model", "Mean error", "Largest error", "Correlation"], rows())
