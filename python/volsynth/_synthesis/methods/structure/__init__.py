"""Structure-guided synthesis and its two stages."""
