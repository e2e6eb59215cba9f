"""Opens a file of any kind as `Table`s. `sources` tells the kinds apart by their content."""
