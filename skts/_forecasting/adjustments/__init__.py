"""What comes off a series before it is forecast. `fitting` chooses among the rest."""
