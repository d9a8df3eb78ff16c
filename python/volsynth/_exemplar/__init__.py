"""From the user's pictures to working values, and what can be measured of them."""
