"""How near the early rounds of the two-step method come, and how the solutions compare with true values."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from measure import print_table, run
from populations import FOLDER, population

import lactara


def rounds(_: Sequence[Path]) -> None:
    """On a population of the size and model of the method's published example."""
    model = population("published_size", 7173, traits=1, lactations=1)
    stopped = model.with_name("stopped.toml")

    def rows() -> Iterator[list[object]]:
        for count in range(1, 5):
            text = model.read_text().replace(
                'method = "accelerated"', f'method = "two-step"\nrounds = {count}'
            )
            stopped.write_text(text.replace("fixed_curves = []", ""))
            found = run(stopped)["genetic"]
            yield [
                count,
                *(f"{np.corrcoef(found[name], exact[name])[0, 1]:.3f}" for name in exact.columns[1:4]),
            ]

    stopped.write_text(model.read_text().replace("fixed_curves = []", ""))
    exact = run(stopped)["genetic"]
    print_table(["Round", "Constant", "Linear", "Quadratic"], rows())


def truth(_: Sequence[Path]) -> None:
    simulated = lactara.simulate(FOLDER / "truth", 30_000, overwrite=True)
    values = lactara.evaluate(
        simulated.model, simulated.path / "release", overwrite=True, prefect=False
    ).breeding_values()
    cows = values.filter(pl.col("records") > 0).join(
        pl.read_parquet(simulated.path / "true_values.parquet"), on="animal"
    )

    def row(name: str) -> list[str]:
        estimated, true, year = cows[name], cows[f"{name}_right"], cows["birth_year"]
        trends = [np.polyfit(year, values, 1)[0] for values in (estimated, true)]
        figures = (
            np.polyfit(estimated, true, 1)[0],
            np.corrcoef(estimated, true)[0, 1],
            trends[0] / trends[1],
        )
        return [f"`{name}`", *(f"{figure:.2f}" for figure in figures)]

    names = [
        f"{trait}_{measure}" for measure in ("yield", "persistency") for trait in ("milk", "fat", "protein")
    ]
    print_table(
        ["Value", "Regression of true on estimated", "Correlation", "Estimated trend over true"],
        map(row, names),
    )
