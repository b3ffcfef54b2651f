"""Seeded, simulated models that are made to fool a stopping rule, and the verdict on each.

Most have fixed effects that nearly explain one another: all that tells them apart is one odd cow, or one
odd test. Two in five have enough cows for the solver to use its sharper estimate of the error.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from reference import direct
from reference.model import Model, write_model

import lactara
from harness.cases import random_covariance

SIZES = {"milk": 1.0, "fat": 0.04}
PEDIGREES = [
    "unrelated",
    "sires",
    "sires",
    "a sire a herd",
    "closed",
    "groups",
    "groups by herd",
    "a group of dams",
    "groups by sex",
]
CALVINGS = ["all year", "all year", "in one week", "on one day"]
HERD_EFFECTS = [["herd", "visit"], ["herd", "visit"], ["herd", "visit"], ["herd"], []]

_ODD_COW = pl.col("cow") == 0
_ODD_TEST = pl.int_range(pl.len()) == 0
_HERD, _COW, _DIM, _NOISE = pl.col("herd"), pl.col("cow"), pl.col("dim"), pl.col("noise")


def _but(where, odd, usual):
    return pl.when(where).then(odd).otherwise(usual)


def _covariate(name, value, by=()):
    return {name: value}, {"covariates": [{"of": name, "by": list(by)}]}


def _classes(*effects, **columns):
    return columns, {"class_effects": list(effects)}


def _curve(by, terms, **columns):
    return columns, {"fixed_curves": [{"by": by, "terms": terms}]}


def _both(first, second):
    keys = {key: first[1].get(key, []) + second[1].get(key, []) for key in first[1] | second[1]}
    return first[0] | second[0], keys


# Each trap is the columns that it adds to the records, and the effects that it adds to the model.
TRAPS = {
    "a share by herd but for one cow": _covariate("share", _but(_ODD_COW, 15 / 16, 1.0 - _HERD % 2)),
    "a share by herd but for a thousandth": _covariate("trace", _but(_ODD_COW, 0.999, 1.0 - _HERD % 2)),
    "a covariate of a million": _covariate("large", 1e6 + pl.col("of_cow")),
    "a covariate of a million, by class": _both(
        _covariate("larger", -1e6 + _NOISE, ["third"]), _classes(["third"], third=_COW % 3)
    ),
    "a covariate of a thousand, by a class that has no effect": _both(
        _covariate("offset", 1e3 + pl.col("of_cow"), ["half"]), ({"half": _COW % 2}, {})
    ),
    "a tiny covariate": _covariate("tiny", 1e-9 * (3 + _NOISE)),
    "a constant covariate": _covariate("constant", pl.lit(7.0)),
    "two covariates that differ in one cow": _both(
        _covariate("first", pl.col("of_cow")), _covariate("second", pl.col("of_cow") + 0.1 * _ODD_COW)
    ),
    "the same covariate twice": _both(_covariate("once", _NOISE), _covariate("twice", 2 * _NOISE + 1)),
    "powers of a covariate": _both(
        _both(_covariate("age", 30 + pl.col("of_cow")), _covariate("age2", (30 + pl.col("of_cow")) ** 2)),
        _covariate("age3", (30 + pl.col("of_cow")) ** 3),
    ),
    "days that a curve explains but for one test": _both(
        _covariate("days", _DIM + 3.0 * _ODD_TEST), _curve([], 2)
    ),
    "a covariate that a class explains but for one cow": _both(
        _covariate("score", _COW % 4 + 0.5 * _ODD_COW), _classes(["quarter"], quarter=_COW % 4)
    ),
    "a covariate within herd": _covariate("local", _but(_HERD == 0, 5 + 0.01 * _ODD_COW, _NOISE), ["herd"]),
    "a class of one herd but for one cow": _classes(["kind"], kind=(_HERD == 0) & ~_ODD_COW),
    "a class of test days but for one test": _classes(
        ["milker"], milker=(pl.col("visit") + _HERD + _ODD_TEST) % 2
    ),
    "two classes that differ in one cow": _classes(
        ["one"], ["other"], one=_COW % 3, other=_COW % 3 + _ODD_COW
    ),
    "one cell of two keys that is a herd but for one cow": _classes(
        ["left", "right"],
        left=_but((_HERD == 0) & ~_ODD_COW, 1, pl.col("lot") == 1),
        right=_but((_HERD == 0) & ~_ODD_COW, 1, pl.col("lot") == 2),
    ),
    "a class within herd": _classes(
        ["herd", "pen"], pen=_but(_HERD == 0, (pl.col("visit") % 2) * ~_ODD_COW, _COW % 2)
    ),
    "a chain of herds": _classes(["link"], link=_HERD + (_COW.min().over("herd") == _COW)),
    "many levels, one of them a herd but for one cow": _classes(
        ["batch"], batch=_but((_HERD == 0) & ~_ODD_COW & (_COW < 900), -1, _COW % 1250)
    ),
    "many levels within herds": _classes(
        ["herd", "shed"], shed=_but((_HERD == 0) & ~_ODD_COW & (_COW < 900), -1, _COW // 4)
    ),
    "a class of the sire": _classes(["line"], line=pl.col("sire_number") % 4),
    "stages beside a curve": _both(_classes(["stage"], stage=_DIM // 10), _curve([], 4)),
    "a curve for each herd": _curve(["herd"], 3),
    "a curve of one herd but for one cow": _curve(["type"], 3, type=(_HERD == 0) & ~_ODD_COW),
    "a curve of the group": _curve(["origin"], 2, origin=_but(_ODD_COW, 1, _HERD % 2)),
    "random pens": ({"yard": _HERD * 2 + _COW % 2}, {"random_effects": [{"name": "yards", "by": ["yard"]}]}),
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    seed: int = 0
    cows: int = 6000
    herds: int = 12
    bulls: int = 30
    tests: int = 3
    traits: int = 1
    lactations: int = 1
    terms: int = 1
    pedigree: str = "sires"
    groups_random: bool = True
    calving: str = "all year"
    herd_effect: tuple = ("herd", "visit")
    traps: tuple = ()
    genetic_variance: float = 3.0
    permanent: bool = True
    odd_weight: float | None = None  # of the odd cow's tests
    odd_lacks_fat: bool = False  # in all her tests but one
    tolerance: float = 1e-3
    partitions: int = 2


class Verdict(NamedTuple):
    error: float | None  # the true one, in units of the tolerance; None if the run said that it had failed
    iterations: int | None
    message: str = ""


def draw_recipe(seed):
    rng = np.random.default_rng([seed, 12])

    def pick(*options):
        return options[rng.integers(len(options))]

    large = seed % 5 < 2
    traits, lactations, terms = pick((1, 1, 1), (1, 1, 1), (1, 1, 2), (2, 1, 1), (1, 2, 1))
    if not large:
        traits, lactations, terms = pick(1, 2), pick(1, 2), pick(1, 2, 3)
    cows = int(rng.integers(5000, 6500)) if large else pick(6, 24, 60, 200, 600)
    return Recipe(
        seed=seed,
        cows=cows,
        herds=min(pick(1, 2, 6, 15), cows // 3),
        tests=pick(1, 2, 3) if large else pick(1, 3, 6),
        traits=traits,
        lactations=lactations,
        terms=terms,
        pedigree=pick(*PEDIGREES),
        groups_random=pick(True, False),
        calving=pick(*CALVINGS),
        herd_effect=tuple(pick(*HERD_EFFECTS)),
        traps=tuple(rng.choice(list(TRAPS), pick(0, 1, 1, 2, 2, 3, 4), replace=False).tolist()),
        genetic_variance=pick(0.05, 3.0, 3.0, 60.0),
        permanent=pick(True, True, False),
        odd_weight=pick(None, None, 0.05),
        odd_lacks_fat=pick(True, False),
        tolerance=pick(1e-3, 1e-3, 1e-3, 1e-2, 1e-5),
        partitions=pick(1, 2, 3),
        bulls=pick(1, 2, 5, 30, 30),
    )


def build(recipe):
    """Return the model and its exact solution. Fixed groups that cannot be estimated are made random."""
    rng = np.random.default_rng([recipe.seed, 13])
    traits, lactations = list(SIZES)[: recipe.traits], list(range(1, recipe.lactations + 1))
    sizes = np.array([SIZES[trait] for trait in traits])
    spread = np.kron(np.ones(recipe.lactations), np.kron(sizes, 0.6 ** np.arange(recipe.terms)))
    pedigree, cows = _draw_animals(recipe, rng)
    records = _draw_records(recipe, rng, cows, traits)
    effects = {"class_effects": [] if recipe.herd_effect else [["lactation"]]}
    for trap in recipe.traps:
        columns, effects = _both(TRAPS[trap], ({}, effects))
        records = records.with_columns(**columns)
    effects["random_effects"] = [
        effect | {"matrix": random_covariance(rng, 3 * sizes)} for effect in effects.get("random_effects", [])
    ]
    model = Model(
        records=records.cast({pl.Boolean: pl.Int64}),
        pedigree=pedigree,
        traits=traits,
        lactations=lactations,
        genetic=random_covariance(rng, spread * recipe.genetic_variance**0.5),
        permanent=random_covariance(rng, 2 * spread) if recipe.permanent else None,
        residuals=[{"matrix": random_covariance(rng, 2 * sizes)}],
        herd_effect=list(recipe.herd_effect),
        groups=[name for name in ("G0", "G1", "G2") if name in pedigree["sire"] or name in pedigree["dam"]],
        groups_random=recipe.groups_random,
        inbreeding=recipe.cows < 1000,  # beyond that, the tabular method takes too long
        **effects,
    )
    exact, estimable = direct.solve(model)
    return (model, exact) if estimable else build(replace(recipe, groups_random=True))


def judge(recipe, folder, built=None):
    """Evaluate the model as a user would, and compare the release with the direct solve."""
    model, exact = built or build(recipe)
    days = [model.records["dim"].min(), model.records["dim"].max() + 1]
    publish = {"reliability": "none", "yield_days": days, "persistency": days}
    path = write_model(model, folder, {"tolerance": recipe.tolerance}, publish)
    try:
        release = lactara.evaluate(path, folder / "release", prefect=False, partitions=recipe.partitions)
    except lactara.NotConvergedError as error:
        return Verdict(None, None, str(error))
    assert release.records_used == model.records.height
    return Verdict(direct.true_error(release, model, exact) / recipe.tolerance, release.iterations)


def _draw_animals(recipe, rng):
    """Return the pedigree, and the cows with their herds and true values."""
    count, kind = recipe.cows, recipe.pedigree
    herd, bulls = np.arange(count) * recipe.herds // count, max(recipe.herds, min(count // 2, 30))
    sire = herd if kind == "a sire a herd" else rng.integers(min(recipe.bulls, bulls), size=count)
    origins = {"groups": ["G0", "G1"], "groups by sex": ["G0", "G0"]}.get(kind, [None, None])
    rows = [(f"B{n}", origins[n % 2], origins[n % 2]) for n in range(bulls)]
    merit = {name: rng.normal() for name, *_ in rows}
    for cow in range(count):
        parents = [f"B{sire[cow]}", None]
        if kind == "unrelated":
            parents[0] = None
        elif kind == "groups":
            parents[1] = f"G{rng.integers(3)}"
        elif kind in ("a group of dams", "groups by sex"):
            parents[1] = "G1"
        elif kind == "groups by herd":
            parents = [f"G{1 if cow == 0 else herd[cow] % 2}"] * 2
        elif kind == "closed":
            generation, mates = divmod(cow, max(count // 6, 1))
            parents[0] = f"S{generation - 1}_{sire[cow] % 2}" if generation else f"B{sire[cow] % 2}"
            parents[1] = f"C{cow - max(count // 6, 1)}" if generation else None
            if mates == 0:
                rows += [(f"S{generation}_{n}", *parents) for n in range(2)]
                merit |= {f"S{generation}_{n}": rng.normal() for n in range(2)}
        rows.append((f"C{cow}", *parents))
        merit[f"C{cow}"] = sum(merit.get(parent, 0.0) for parent in parents) / 2 + 0.8 * rng.normal()
    cows = pl.DataFrame({"cow": np.arange(count), "herd": herd, "sire_number": sire}).with_columns(
        animal=pl.format("C{}", "cow"),
        merit=np.array([merit[f"C{cow}"] for cow in range(count)]),
        of_cow=rng.uniform(-1, 1, count),
        lot=rng.integers(3, size=count),
    )
    return pl.DataFrame(rows, dict.fromkeys(("animal", "sire", "dam"), pl.String), orient="row"), cows


def _draw_records(recipe, rng, cows, traits):
    """Herds are visited at even intervals, so cows that calve together are tested at the same stages."""
    interval = 270 // recipe.tests
    calving = rng.integers(
        {"all year": 360, "in one week": 7, "on one day": 1}[recipe.calving], size=recipe.cows
    )
    grid = np.indices((recipe.cows, recipe.lactations, recipe.tests)).reshape(3, -1)
    cow, lactation, test = grid[:, (grid[1] == 0) | (grid[0] % 3 < 2)]
    start = calving[cow] + 15 + interval * recipe.tests * lactation
    visit = start // interval + 1 + test
    records = cows[cow].with_columns(
        lactation=lactation + 1,
        visit=visit,
        dim=visit * interval - start + 15,
        noise=rng.uniform(-1, 1, len(cow)),
    )
    level = 80 + 3 * np.sin(records["herd"] * 2.0) + np.cos(visit) - 0.01 * records["dim"]
    level += records["merit"] * recipe.genetic_variance**0.5 + 2 * records["of_cow"] + 5 * (cow == 0)
    for trait in traits:
        lasting = rng.normal(0, 2, recipe.cows)[cow] * recipe.permanent
        records = records.with_columns(
            (SIZES[trait] * (level + lasting + rng.normal(0, 2, len(cow)))).alias(trait)
        )
    if "fat" in traits:
        lacking = (rng.random(len(cow)) < 0.1) | (recipe.odd_lacks_fat & (cow == 0))
        lacking[0] = False
        records = records.with_columns(fat=pl.when(~pl.Series(lacking)).then("fat"))
    if recipe.odd_weight:
        records = records.with_columns(weight=_but(_ODD_COW, recipe.odd_weight, 1.0))
    return records.drop("merit")
