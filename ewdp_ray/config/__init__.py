"""The settings of an analysis, from a TOML file, flags or Python keywords."""
