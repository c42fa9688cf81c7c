"""`--webhook URL`: events as JSON, with a `text` that chat programs show."""

import hashlib
import html
from collections import Counter

import orjson

from ...core.findings import Event
from ...core.text import counted, printable
from ..rows import event_row
from ..views.wording import key_name
from .courier import Courier, Item

_LISTED = 10


class Webhook(Courier):
    name = "the webhook"

    def items(self, event: Event) -> list[Item]:
        if event.kind == "change":
            return []
        row = event_row(event)
        # A replay gives the same event the same id, so that a receiver can drop repeats.
        return [{**row, "id": hashlib.blake2b(orjson.dumps(row), digest_size=12).hexdigest()}]

    def body(self, items: list[Item]) -> Item:
        lines = list(map(_line, items[:_LISTED]))
        if len(items) > 1:
            kinds = Counter(item["kind"] for item in items).most_common()
            listed = ", ".join(f"{count:,} {kind}" for kind, count in kinds)
            lines.insert(0, f"{counted(len(items), 'event')}: {listed}")
        if len(items) > _LISTED:
            lines.append(f"and {len(items) - _LISTED:,} more")
        # In a chat, a key's name must not become a link or call everyone.
        text = html.escape("\n".join(lines), quote=False).replace("@", "@\N{ZERO WIDTH SPACE}")
        return {"text": text.replace("](", "] ("), "events": items}


def _line(item: Item) -> str:
    message = printable(item["message"], 400)
    return message if item["key"] is None else f"{key_name(item['key'])}: {message}"
