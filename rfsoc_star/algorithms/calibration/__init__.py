"""Channel errors from coupling, and the matrix that undoes them."""
