"""Sales files to the rows that the demand regressions take."""
