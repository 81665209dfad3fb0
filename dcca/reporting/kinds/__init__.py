"""One module for each kind of result in `dcca._kinds`. Each ends with its `KIND`."""
