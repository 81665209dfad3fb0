"""Private: chromosome labels, bands, builds and regions."""
