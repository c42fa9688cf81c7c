"""Fill the report's template, which escapes everything that it is given."""

from collections.abc import Mapping
from importlib import resources
from itertools import chain, islice

import jinja2

from streamhmm import HMM

from ...core.sink import ALERT
from ...core.text import counted, printable
from ..views.tally import Tally
from ..views.wording import hours, percent, score, sentence, source_name
from .history import DETAILED_KEYS, YOUTH, History
from .plot_data import COLOURS
from .view import OPEN_FEATURES, KeyView

#: Rows of a fleet's overview. More would make the page slow to open, and nobody would read them.
LISTED_KEYS = 1000


#: Plots beyond each key's first few, over all keys. Each takes a fifth of a second to draw.
_FURTHER_PLOTS = 128


def render(
    history: History,
    models: Mapping[str | None, tuple[HMM, Tally | None]],
    source: str,
    left_out: Mapping[str, str],
) -> str:
    # A resumed run has models that got no reading, and a key with only gaps has no model.
    keys = dict.fromkeys(chain(history.ranking(), models))
    views = [
        KeyView(key, history.trace(key), *models.get(key, (None, None)))
        for key in islice(keys, LISTED_KEYS)
    ]
    room = _FURTHER_PLOTS
    for view in views[:DETAILED_KEYS]:
        view.plotted = min(view.plotted, OPEN_FEATURES + room)
        room -= max(view.plotted - OPEN_FEATURES, 0)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters.update(counted=counted, percent=percent, score=score)
    environment.filters.update(hours=hours, sentence=sentence)
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        source=source_name(source),
        left_out=_by_reason(left_out),
        open_features=OPEN_FEATURES,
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


def _by_reason(left_out: Mapping[str, str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        names.setdefault(printable(reason, 300), []).append(printable(name, 60))
    return names
