"""Does a set of signals still behave as it did when healthy? Arrays have a row a sample, and NaN is unknown."""
