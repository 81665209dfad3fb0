"""One reader for each kind of input. All of them feed the one writer, in `dcca.io._writer`."""
