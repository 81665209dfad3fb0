"""Private: labelled data in, labelled results out."""
