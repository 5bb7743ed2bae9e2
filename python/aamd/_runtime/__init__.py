"""The extension module, threads, warnings and optional packages."""
