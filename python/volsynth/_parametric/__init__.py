"""The Portilla-Simoncelli texture model: its pyramid, its statistics, and imposing them."""
