"""The forecasts that are averaged: `linear` and `kernel` fit them, `weights` ranks them."""
