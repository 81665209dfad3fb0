"""A finding, taken to another cohort."""
