"""The samples, the peers and the measures of the benchmark."""
