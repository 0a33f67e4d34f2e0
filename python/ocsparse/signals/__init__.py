"""What the estimators share: layouts, spectra, levels and stream buffering."""
