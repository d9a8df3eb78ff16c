"""`optimize` block by block: the layout, the passes over it, and the store that they fill."""
