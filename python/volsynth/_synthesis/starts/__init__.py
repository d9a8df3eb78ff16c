"""What the default method can start from in place of noise: a file for each kind of body, and the choice."""
