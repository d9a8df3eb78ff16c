"""Judging a result against its exemplar. Only `curves`, `grain_curves` and `page` draw.

`inputs` checks both sides, and `sections` cuts the result. `description` measures a list of sections, with the help
of `shapes` and `fringes`. `comparison` sets two descriptions side by side with their sampling error, `verdict` says
which gaps are too large, and `advice` what to try. `assessment` runs these steps and holds the outcome.
"""
