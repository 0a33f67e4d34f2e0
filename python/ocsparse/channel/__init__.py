"""Channel estimators, for OFDM carriers and for soundings."""
