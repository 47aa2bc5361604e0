"""Time, units, names, text, files and errors: what every other package builds on."""
