"""From a volume of lattice fringes to an atomistic model of carbon. Lengths are in ångström."""
