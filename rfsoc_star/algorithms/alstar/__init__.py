"""Digital arrays: weights for the best isolation, and the choice of aperture."""
