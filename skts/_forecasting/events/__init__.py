"""Holidays, promotions and other events."""
