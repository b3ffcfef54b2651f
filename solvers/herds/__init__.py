"""The equations of a partition's records, with each cow's permanent effect absorbed."""
