"""One module for each kind of result, which declares its `Kind`. `Run` has a field for each."""
