"""The events model written plainly and slowly, to judge the fast one."""

import math


class Kept:
    """The events that a live model keeps."""

    def __init__(self, window=None):
        self.window, self.traces = window or math.inf, {}

    def take(self, events):
        for place, kind, time in events:
            self.traces.setdefault(place, set()).add((kind, time))
            oldest = max(time for *_, time in self.reports()) - self.window
            self.traces = {name: {e for e in own if e[1] >= oldest} for name, own in self.traces.items()}

    def reports(self):
        return [(place, kind, time) for place, own in self.traces.items() for kind, time in own]
