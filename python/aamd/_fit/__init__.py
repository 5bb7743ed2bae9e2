"""The entry points, each in a module of its name, with their settings, folds and progress."""
