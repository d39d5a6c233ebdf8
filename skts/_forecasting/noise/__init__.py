"""From draws to errors (`model`, `shocks`), and from simulated paths to `risk`."""
