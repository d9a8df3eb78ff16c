"""What the methods share: the grid, pyramids, spectra, histograms and windows, all in working values."""
