"""Private: what findings mean, in gene sets, clinical columns and survival."""
