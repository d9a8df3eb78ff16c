"""What a segmented volume conducts and lets through, and the sizes of its pores and interfaces."""
