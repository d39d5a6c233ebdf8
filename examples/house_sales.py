"""Eight monthly series at once: forecasts for a year, and a backtest."""

import matplotlib.pyplot as plt

from skts import PanelForecaster, backtest
from skts.datasets import load_house_sales
from skts.plotting import BacktestDisplay

sales = load_house_sales(as_frame=True).data  # one column for each city
print(PanelForecaster().fit(sales).forecast(12).round().head(3))

result = backtest(PanelForecaster(), sales, steps=12, n_origins=3, level=0.9)
print(result.summary())
display = BacktestDisplay.from_result(result, group="Austin")
display.figure_.axes[0].set_ylabel("houses sold")
plt.savefig("house_sales.png", dpi=110)
