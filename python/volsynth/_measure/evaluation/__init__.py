"""Judging a result against its exemplar. Nothing here draws: `plots` and `_report` do that.

`inputs` checks both sides, and `sections` cuts the result. `description` measures a list of sections, with the help
of `shapes` and `fringes`. `comparison` sets two descriptions side by side with their sampling error, `verdict` says
which gaps are too large, and `advice` what to try. `assessment` runs these steps and holds the outcome.
"""
