"""The keys of [estimate] in the model file."""

from lactara.pipeline.configuration.toml_file import Table


class EstimateSettings(Table):
    pass
