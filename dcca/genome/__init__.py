"""Private: chromosome labels and regions."""
