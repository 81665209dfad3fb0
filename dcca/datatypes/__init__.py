"""What an assay is: how its values are recognised, how they are prepared, and what may be asked of them."""
