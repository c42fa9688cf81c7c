"""Fill the report's template, which escapes everything that it is given."""

from collections.abc import Mapping
from importlib import resources
from itertools import chain, islice

import jinja2

from streamhmm import HMM

from ...core.sink import ALERT
from ...core.text import counted
from ..views.wording import percent, score
from .history import DETAILED_KEYS, YOUTH, History
from .plot_data import COLOURS
from .view import KeyView

#: Rows of a fleet's overview. More would make the page slow to open, and nobody would read them.
LISTED_KEYS = 1000


def render(history: History, models: Mapping[str | None, HMM]) -> str:
    # A resumed run has models that got no reading, and a key with only gaps has no model.
    keys = dict.fromkeys(chain(history.ranking(), models))
    views = [KeyView(key, history.trace(key), models.get(key)) for key in islice(keys, LISTED_KEYS)]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters.update(counted=counted, percent=percent, score=score)
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        n_keys=len(keys),
        readings=history.readings,
        alerts=int(history.alerts.sum()),
        alerting=int((history.alerts > 0).sum()),
        threshold=ALERT,
        youth=YOUTH,
        colours=COLOURS,
        overview=views,
        sections=views[:DETAILED_KEYS],
    )
