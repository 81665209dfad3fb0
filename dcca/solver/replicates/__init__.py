"""What a replicate does to the samples: weights, covariates, shuffles and screening."""
