"""Fixtures for the tests that run whole evaluations."""

import os
import shutil

import pytest
from commands import SAMPLES, Processes

import lactara


@pytest.fixture(scope="session", autouse=True)
def own_prefect_home(tmp_path_factory):
    """No test may report to the developer's Prefect server, or write to its database."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@pytest.fixture
def sample_model(tmp_path):
    """A copy of the sample data that a test may change."""
    return (
        shutil.copytree(SAMPLES, tmp_path / "data", ignore=shutil.ignore_patterns("releases")) / "model.toml"
    )


@pytest.fixture(scope="session")
def sample_release(tmp_path_factory):
    """The sample data, evaluated on threads."""
    return lactara.evaluate(SAMPLES / "model.toml", tmp_path_factory.mktemp("sample") / "out", prefect=False)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started
