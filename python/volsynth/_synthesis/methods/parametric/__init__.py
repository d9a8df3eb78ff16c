"""The steerable-pyramid model, and the method that imposes it."""
