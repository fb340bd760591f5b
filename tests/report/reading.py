"""Reads a report as a browser without scripts would, and the data of its plots."""

import base64
import json
from html.parser import HTMLParser

import numpy as np

AWKWARD = '</script><script>alert(1)</script><a href="x">y</a> &amp; %{x} "$x_$" 東京'


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.links, self.scripts, self.panels = "", [], [], {}
        self._inside = self._title = None
        self.feed(path.read_text("utf-8"))

    @property
    def plots(self):
        """Each plot's data as text, by its title."""
        return {title: json.dumps(panels, ensure_ascii=False) for title, panels in self.panels.items()}

    def values(self, title, name, panel=0):
        """Those of all the layers of a panel, end to end."""
        packed = [each for layer in self.panels[title][panel]["layers"] for each in layer[name].items()]
        return np.concatenate([np.frombuffer(base64.b64decode(text), kind) for kind, text in packed])

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if attributes.get("class") == "plot":
            self._title = attributes["aria-label"]
        self._inside = attributes.get("type", tag)

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "application/json":
            self.panels.setdefault(self._title, []).append(json.loads(data))
        elif self._inside == "script":
            self.scripts.append(data)
        elif self._inside != "style":
            self.text += data
