"""Digital cancellation of self-interference."""
