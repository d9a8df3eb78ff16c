"""From an exemplar to a new image or volume: the options, the methods, and running a job in memory or in blocks."""
