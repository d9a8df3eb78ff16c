"""From a raw micrograph to labels of phases.

`run` checks the arguments. With no hints, `unaided` takes `first_labels` from the greys on the two sides of the
`edges`, and then fits a model of the `imaging`, with its `lighting`. `taught` learns from painted `strokes`.
Their constants were set by hand on three seeds of drawn micrographs, and on the four real pairs in docs/data.md.
"""
