"""From a panel's arguments and its table to how each series is to be fitted."""

from typing import Any, NamedTuple

from sklearn.base import clone

from .. import _validation as check
from .._forecasting.arguments import Arguments
from .._forecasting.forecaster import Forecaster
from .._series.panel import PanelLayout, Part, read_panel
from .._typing import Data
from .global_model import features_of


class Setup(NamedTuple):
    template: Forecaster
    layout: PanelLayout
    pools: bool
    global_model: Any
    labels: dict[Any, dict[Any, Any]]  # by series, its constant columns' values

    @property
    def arguments(self) -> Arguments:
        return Arguments.of(self.template)


def seeded(forecaster: Any) -> Forecaster:
    """A clone whose seed is a number, which means the same on every worker."""
    if not isinstance(forecaster, Forecaster):
        raise ValueError(f"forecaster must be a Forecaster; got {forecaster!r}.")
    return clone(forecaster).set_params(random_state=check.check_seed(forecaster.random_state))


def prepared(panel: Any, table: Data) -> tuple[Setup, PanelLayout, dict[Any, Part]]:
    """How each series is to be fitted, and the table split into its series."""
    check.check_n_jobs(panel.n_jobs)
    check.check_verbose(panel.verbose)
    if not (panel.pooling is False or check.is_auto(panel.pooling)):
        raise ValueError(f"pooling must be 'auto' or False; got {panel.pooling!r}.")
    template = seeded(Forecaster(random_state=0) if panel.forecaster is None else panel.forecaster)
    owners = {"": panel, "the forecaster's": template}
    if panel.global_model is not None:
        owners["global_model's"] = features_of(panel.global_model)
    names = {name: _agreed(name, owners) for name in ("group", "time", "target")}
    layout, parts = read_panel(table, names["group"], names["time"], names["target"])
    template.set_params(target=None if names["target"] is None else layout.target)
    return setup_of(panel, template, layout, parts), layout, parts


def _agreed(name: str, owners: dict[str, Any]) -> Any:
    """The value of an argument that several estimators have, from any that sets it."""
    found = None
    for owner, estimator in owners.items():
        value = getattr(estimator, name, None)
        if found is not None and value is not None and check.listed(value) != check.listed(found):
            raise ValueError(f"{name}={found!r} conflicts with {owner}, {value!r}. Give one.")
        found = value if found is None else found
    return found


def setup_of(panel: Any, template: Forecaster, layout: PanelLayout, data: dict[Any, Any]) -> Setup:
    pools = Arguments.of(template).can_borrow and panel.pooling is not False
    labels = {key: x.labels for key, x in data.items() if isinstance(x, Part) and x.labels}
    return Setup(clone(template), layout, pools, panel.global_model, labels)
