"""Every setting, declared once. `ewdp --help` imports this package, so it uses only the standard library."""
