"""The text of the two TOML files that evaluate a simulated population under its true model."""

import json

from lactara.pipeline.simulation.breeding import LAST_BIRTH_YEAR
from lactara.pipeline.simulation.covariances import (
    BASIS,
    FIRST_DIM,
    LAST_DIM,
    PERSISTENCY_DAYS,
    RESIDUAL_STARTS,
    TERMS,
    Covariances,
)
from lactara.pipeline.simulation.curves import AGE_STARTS, SEASON_STARTS, STAGE_STARTS
from lactara.pipeline.simulation.result import TRAITS, SimulationSettings
from lactara.solvers.arrays import Floats


def model_text(settings: SimulationSettings) -> str:
    """Return `model.toml`, headed by the command that makes the same data again."""
    first_birth_year = LAST_BIRTH_YEAR - settings.years + 1
    base_years = [max(first_birth_year, LAST_BIRTH_YEAR - years_before) for years_before in (5, 3)]
    return f"""\
# The model of a simulated population, made by:
#   lactara simulate DIR --cows {settings.cows} --traits {settings.traits} \
--lactations {settings.lactations} --years {settings.years} --seed {settings.seed} \\
#     --herd-size {settings.herd_size} --sold {settings.sold} --unknown-sires {settings.unknown_sires} \
--format {settings.format}
# Paths are relative to this file.

[data]
records = "records.{settings.format}"
pedigree = "pedigree.{settings.format}"

[model]
# The covariances from which the data were drawn. The file also names the traits and lactations.
covariances = "covariances.toml"
# Cows are compared with the herd mates that were tested on the same day.
herd_effect = ["herd", "test_date"]
# Age at calving, and the rise to the peak, which is too sharp for a polynomial.
class_effects = [["lactation", "age_class"], ["lactation", "stage"]]
# The average lactation curve, by season of calving.
fixed_curves = [{{ by = ["lactation", "season"], terms = {TERMS} }}]

[model.classes]
# Each number opens a class.
season = {{ of = "calving_month", starts = {list(SEASON_STARTS)} }}
age_class = {{ of = "age_months", starts = {list(AGE_STARTS)} }}
stage = {{ of = "dim", starts = {list(STAGE_STARTS)} }}

[pedigree]
inbreeding = true
# A parent such as G{first_birth_year}1 is a group:
# the unknown sires (1) or dams (2) of calves born from that year on.
group_prefix = "G"

[edits]
dim = [{FIRST_DIM}, {LAST_DIM}]

[solver]
method = "accelerated"
# The largest error left in any coefficient, in genetic standard deviations.
tolerance = 0.001

[publish]
# Published values are differences from the mean of the recorded cows born in these years.
base_years = {base_years}
yield_days = [{FIRST_DIM}, {LAST_DIM}]
# The value on the second day minus that on the first.
persistency = {list(PERSISTENCY_DAYS)}
"""


def covariances_text(settings: SimulationSettings, covariances: Covariances) -> str:
    """Return `covariances.toml`."""
    text = f"""\
# The true covariances of a simulated population, in kg². They are not estimates from real cows.
format = 1
traits = {json.dumps(TRAITS[: settings.traits])}
lactations = {list(range(1, settings.lactations + 1))}

[basis]
kind = "legendre"
scale = "{BASIS.scale}"
range = [{BASIS.low}, {BASIS.high}]

# Rows and columns run through coefficients within traits within lactations.
[genetic]
terms = {TERMS}
{_matrix(covariances.genetic)}

[permanent]
terms = {TERMS}
{_matrix(covariances.permanent)}
"""
    ends = [start - 1 for start in RESIDUAL_STARTS[1:]] + [LAST_DIM]
    for lactation, matrices in enumerate(covariances.residual, start=1):
        for start, end, matrix in zip(RESIDUAL_STARTS, ends, matrices, strict=True):
            text += f"\n[[residual]]\nlactation = {lactation}\ndim = [{start}, {end}]\n{_matrix(matrix)}\n"
    return text


def _matrix(matrix: Floats) -> str:
    # Mirroring one triangle keeps the rounded figures exactly symmetric.
    size = range(len(matrix))
    rows = (", ".join(repr(float(f"{matrix[min(i, j), max(i, j)]:.8g}")) for j in size) for i in size)
    return "matrix = [\n" + "".join(f"  [{row}],\n" for row in rows) + "]"
