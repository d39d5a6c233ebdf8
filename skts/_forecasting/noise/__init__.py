"""From draws to errors (`model`, `shocks`, `spread`), and from simulated paths to `risk`."""
