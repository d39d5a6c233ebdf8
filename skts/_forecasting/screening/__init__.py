"""Values that say nothing about today are set aside, and count as missing.

`blemishes` finds them in an array, and `cells` in the exogenous columns. `screen` spares those that
the calendar or a flag explains. `following` moves a model through new values, which may change the
verdict on earlier ones. `ongoing` is the forecast during a stretch that has not ended.
"""
