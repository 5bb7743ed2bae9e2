"""Checks and converts what users pass: numbers, arrays, rows and callbacks."""
