"""A pre-validated model, applied to new samples."""
