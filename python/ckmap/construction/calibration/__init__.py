"""Self-calibration: learn the radio from a sample of the survey, before any cell is built."""
