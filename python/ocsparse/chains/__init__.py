"""Several estimators in a row."""
