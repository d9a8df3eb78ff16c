"""The public `evaluate` and its HTML report. This layer draws with `plots` what `_evaluation` has measured."""
