"""The exemplar: the user's images, checked once and arranged by plane, and what can be measured of them."""
