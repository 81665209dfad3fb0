"""Private: pre-validation (Tibshirani & Efron 2002)."""
