"""What a micrograph says of a material when it is a projection through a foil, as a TEM image is."""
