"""Routine genetic evaluation of dairy animals from test-day records. Only these names are public."""

from lactara.api.evaluation import evaluate
from lactara.api.simulation import demo, simulate
from lactara.pipeline.errors import ClusterError, InputError, LactaraError, NotConvergedError
from lactara.pipeline.execution.options import Tls
from lactara.pipeline.release.result import Release
from lactara.pipeline.simulation.result import Population

__version__ = "0.1.0"

__all__ = [
    "ClusterError",
    "InputError",
    "LactaraError",
    "NotConvergedError",
    "Population",
    "Release",
    "Tls",
    "demo",
    "evaluate",
    "simulate",
]
