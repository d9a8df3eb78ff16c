"""Structure-guided synthesis (Akl 2016): an exemplar's tensors, a new field of them, and the texture under it."""
