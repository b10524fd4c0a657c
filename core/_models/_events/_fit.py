"""The order of the sweeps, and the fitted model that they leave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._network import Edge, EdgeChange, Network, Pair, rank
from ..._reports import Batch
from ..._settings import Settings
from .._misfit import allowance
from ._background import census_of, counted_kinds, duration_of
from ._causes import Causes, Explainer, Risk
from ._delays import FORMS, MEDIANS, TIE
from ._edges import Stated, state
from ._effects import effects_of
from ._links import cost_of_links, learn_links
from ._log import EventLog, Floats, Links, links_of, numbered, read_log, within
from ._pairs import LINKED, LOCAL, SCOPES, Vicinity, source_totals
from ._prior import Terms
from ._shadows import without_shadows
from ._sweep import LocalSweeper, Shared, Sweeper, on_threads, with_reach
from ._target import DILUTIONS, TargetFit

_MOST_ON_A_PLACE = 256
_PILOT = 100_000  # The shared parameters are learned on targets with about this many events.
_EVENTS_FOR_LINKS = 250  # The last sweep's links are learned on targets with at least so many for each place.
_MOST_HOPS, _JUDGES_OF_HOPS, _HOP = 3, 3, 10.0  # The last is the nats that a further hop must save.
_MOST_REACHED = 128  # Places, for the mean event. Two hops through a hub would join every pair.
_SLOWEST_REPEAT = 0.25  # Of the usual gap between a kind's events on one place.


@dataclass(frozen=True, eq=False)
class EventFit:
    """A fitted model. It keeps no events, and can explain any: those it was fitted to, or later ones."""

    edges: tuple[Edge, ...] = ()
    bits: float = 0.0
    sizes: tuple[int, int, int] = (0, 0, 0)  # The distinct events, places and kinds that it was fitted to.
    links: tuple[tuple[str, str], ...] = ()  # Given or learned; each once, as a sorted pair, in order.
    explainer: Explainer | None = None
    shared: Shared | None = None
    firm: frozenset[Pair] = frozenset()  # The edges that are given, or sure enough to act on.
    changes: tuple[EdgeChange, ...] = ()

    @property
    def network(self) -> Network:
        return Network(self.edges, self.bits, None, changes=self.changes)

    @property
    def horizon(self) -> float:
        """No event further back than this bears on an event's cause."""
        return self.explainer.horizon if self.explainer else 0.0

    def causes(self, events: Batch) -> Causes:
        """The cause and root of each row, among these rows."""
        return self.explainer.causes(events) if self.explainer and len(events) else Causes.none(events)

    def at_risk(self, events: Batch, now: float | None = None) -> list[Risk]:
        """What these events may yet cause after `now`, by default the latest of them; likeliest first."""
        return self.explainer.at_risk(events, now) if self.explainer and len(events) else []


def fit_events(batch: Batch, settings: Settings, sweeper: Sweeper | None = None) -> EventFit:
    """Fit the events within the window. Neither their order nor their duplicates matter."""
    batch = batch.within(settings.window)
    if not len(batch):
        return EventFit(links=settings.topology or ())
    log = read_log(batch, max_lag=settings.max_lag)[0]
    shared, fits = Sweeps(log, settings, sweeper or LocalSweeper()).search()
    return conclude(log, shared, fits, state_edges(log, shared, fits), settings)


@dataclass(frozen=True)
class Sweeps:
    """The sweeps over one log."""

    log: EventLog
    settings: Settings
    sweeper: Sweeper

    def search(self) -> tuple[Shared, dict[int, TargetFit]]:
        log, settings = self.log, self.settings
        most, known = min(settings.lookback or _MOST_ON_A_PLACE, _MOST_ON_A_PLACE), _numbered(settings, log)
        shared = Shared(self.given(1), settings.topology is None, most, known, voters=frozenset(_pilot(log)))
        shared, fits = self.find_links(shared) if settings.topology is None else self.find_hops(shared)
        shared, fits = self.sweep_all(replace(shared, allowed=_allowed(fits), learning=False))
        if not shared.noisy and is_noisy(shared, fits):  # Edges stood in for noise until shadows were gone.
            shared, fits = self.sweep_all(_learned(shared, fits, log, relink=False))
        return shared, fits

    def given(self, hops: int) -> Links | None:
        named = None if self.settings.topology is None else within(self.settings.topology, hops)
        return None if named is None else links_of(numbered(named, self.log.places), len(self.log.places))

    def sweep(
        self, shared: Shared, targets: Sequence[int], wide: bool = False
    ) -> tuple[Shared, dict[int, TargetFit]]:
        shared = with_reach(self.log, shared, self.settings.max_lag, wide)
        return shared, dict(zip(targets, self.sweeper(self.log, shared, targets), strict=True))

    def find_links(self, shared: Shared) -> tuple[Shared, dict[int, TargetFit]]:
        """Take all places as linked, learn links from that, and keep them if they shorten the code."""
        log, pilot = self.log, _pilot(self.log)
        shared, fits = self.sweep(shared, pilot, wide=True)
        anywhere = replace(_learned(shared, fits, log, relink=False), learn_links=False), fits
        nats = _nats(shared, fits, log)
        if not any(term.scope == LINKED for terms in anywhere[0].terms.values() for term in terms):
            return anywhere
        shared, fits = self.sweep(_learned(shared, fits, log), pilot, wide=True)
        shared, fits = self.sweep(_learned(shared, fits, log), pilot)
        if nats < _nats(shared, fits, log):
            return anywhere
        if len(pilot) < len(log.kinds):
            step = min(len(log) // (_EVENTS_FOR_LINKS * len(log.places)), len(log.kinds) // len(pilot))
            shared, more = self.sweep(_learned(shared, fits, log), _spaced(log, max(step, 1)))
            fits |= more
        return _learned(shared, fits, log), fits

    def find_hops(self, shared: Shared) -> tuple[Shared, dict[int, TargetFit]]:
        """Search widely. Then let effects travel several given links, if that suits a few targets better.

        Otherwise two effects of one distant cause would seem to cause each other.
        """
        shared, fits = self.sweep(shared, _pilot(self.log), wide=True)
        shared = _learned(shared, fits, self.log, relink=False)

        def linked(target: int) -> float:
            return sum(term.weight for term in fits[target].terms if term.scope == LINKED)

        few = sorted(fits, key=linked)[-_JUDGES_OF_HOPS:]
        for hops in range(2, _MOST_HOPS + 1):
            links = self.given(hops)
            if links is None or shared.links is None or len(links.beside) == len(shared.links.beside):
                break
            if np.diff(links.start)[self.log.place].mean() > _MOST_REACHED:
                break
            further, tried = self.sweep(replace(shared, links=links, hops=hops), few)
            nats = _nats(further, tried, self.log) + _HOP
            if nats > sum(fits[target].nats for target in few):
                break
            # Any further sweep shortens the code a little, so the present links must have one too.
            if nats > _nats(*self.sweep(shared, few), self.log):
                break
            shared, fits = self.sweep(further, list(fits))
            shared = _learned(shared, fits, self.log)
        return shared, fits

    def sweep_all(self, shared: Shared) -> tuple[Shared, dict[int, TargetFit]]:
        shared, fits = self.sweep(shared, range(len(self.log.kinds)))
        return shared, self.unshadowed(shared, fits)

    def unshadowed(self, shared: Shared, fits: dict[int, TargetFit]) -> dict[int, TargetFit]:
        """A target that loses a shadow is fitted again, so that its other causes take those events over."""
        terms = without_shadows(fits)
        targets = [target for target, fit in fits.items() if len(terms[target]) < len(fit.terms)]
        again = (
            self.sweeper(self.log, replace(shared, terms=terms, searching=False), targets) if targets else []
        )
        return fits | dict(zip(targets, again, strict=True))


def _numbered(settings: Settings, log: EventLog) -> dict[int, dict[int, bool]]:
    """What the user knows of the edges between kinds that occur."""
    number, known = {name: code for code, name in enumerate(log.kinds)}, {}
    for source, target, real in settings.known or ():
        if source in number and target in number and source != target:
            known.setdefault(number[target], {})[number[source]] = real
    return known


def _pilot(log: EventLog) -> list[int]:
    return _spaced(log, max(1, min(round(len(log) / _PILOT), len(log.kinds) // 12)))


def _spaced(log: EventLog, step: int) -> list[int]:
    """Kinds evenly spaced by their counts."""
    return sorted(np.argsort(np.diff(log.by_kind.start), kind="stable")[step // 2 :: step].tolist())


def _learned(shared: Shared, fits: dict[int, TargetFit], log: EventLog, relink: bool = True) -> Shared:
    dilutions = np.sum([fit.dilutions for fit in fits.values()], axis=0)
    shared = replace(shared, terms=shared.terms | without_shadows(fits), noisy=is_noisy(shared, fits))
    if dilutions.any():
        shared = replace(shared, dilution=DILUTIONS[int(dilutions.argmax())])
    if relink and shared.learn_links:
        evidence = [fit.links for fit in fits.values() if fit.links is not None]
        shared = replace(shared, links=learn_links(evidence, len(log.places)))
    return shared


def _allowed(fits: dict[int, TargetFit]) -> float:
    pearson, gain, variance = np.reshape(
        [misfit for fit in fits.values() for misfit in fit.misfits], (-1, 3)
    ).T
    return allowance(pearson, gain, variance.sum())


def is_noisy(shared: Shared, fits: dict[int, TargetFit]) -> bool:
    """Whether most voters need noise."""
    return 2 * sum(fits[target].noise.needed for target in shared.voters) > len(shared.voters)


def _nats(shared: Shared, fits: dict[int, TargetFit], log: EventLog) -> float:
    """Learned links are charged to the targets, in proportion to their events."""
    nats = math.fsum(fit.nats for fit in fits.values())
    if shared.learn_links and shared.links is not None:
        share = np.diff(log.by_kind.start)[list(fits)].sum() / len(log)
        nats += share * cost_of_links(shared.links)
    return float(nats)


def _named(links: Links, places: Sequence[str]) -> tuple[tuple[str, str], ...]:
    return tuple((places[int(one)], places[int(other)]) for one, other in links.pairs().tolist())


def _split_rhythms(terms: Terms, usual: Floats) -> tuple[Terms, Terms]:
    """The causes, and the repeats that take about their kind's `usual` gap.

    An alarm that comes every hour is foretold by the one before, but all of them are not one endless storm.
    """
    causal, rhythms = {}, {}
    for target, into in terms.items():
        repeats = (term for term in into if term.source == target and term.law != TIE)
        rhythms[target] = [t for t in repeats if MEDIANS[t.law // FORMS] > _SLOWEST_REPEAT * usual[target]]
        causal[target] = [term for term in into if term not in rhythms[target]]
    return causal, rhythms


def state_edges(log: EventLog, shared: Shared, fits: dict[int, TargetFit]) -> dict[tuple[int, int], Stated]:
    """Those into these targets, by source and target."""

    def into(target: int) -> dict[tuple[int, int], Stated]:
        given = {source for source, real in shared.known.get(target, {}).items() if real}
        sources = given | {term.source for term in fits[target].terms} - {target}
        return {
            (one, target): state(log, shared.links, one, target, fits[target], one in given)
            for one in sources
        }

    return {pair: each for part in on_threads(into, fits, log) for pair, each in part.items()}


def conclude(
    log: EventLog, shared: Shared, fits: dict[int, TargetFit], stated: dict[tuple[int, int], Stated],
    settings: Settings,
) -> EventFit:  # fmt: skip
    shared = replace(shared, terms={target: fit.terms for target, fit in fits.items()})
    named = settings.topology
    if named is None and shared.links is not None:
        named = _named(shared.links, log.places)
    near = Vicinity(log, shared.links, shared.reach, shared.most)
    sources = source_totals(log, near, shared.dilution)
    census = census_of(log)
    kind = census.pair // len(log.places)
    usual = duration_of(log, shared.reach[LOCAL]) * census.of_kind / np.bincount(kind, census.of_pair**2.0)
    causal, rhythms = _split_rhythms(shared.terms, usual)
    explainer = Explainer(
        places=log.places,
        kinds=log.kinds,
        clock=(log.zero, log.unit),
        links=named and within(named, shared.hops),
        given=named if shared.hops > 1 else None,
        reach=shared.reach,
        most=shared.most,
        dilution=shared.dilution,
        census=census,
        counted=counted_kinds(source_totals(log, near, 0.0)),
        background=np.array([fits[target].background for target in range(len(log.kinds))]),
        effects=[effects_of(near, sources, causal, scope) for scope in SCOPES],
        credences={pair: each.credence for pair, each in stated.items()},
        rhythms=[effects_of(near, sources, rhythms, scope) for scope in SCOPES],
    )
    sizes, bits = (len(log), len(log.places), len(log.kinds)), _nats(shared, fits, log) / math.log(2)
    edges = tuple(sorted((each.edge for each in stated.values()), key=rank))
    firm = frozenset((each.edge.source, each.edge.target) for each in stated.values() if each.firm)
    return EventFit(edges, bits, sizes, named or (), explainer, shared, firm)
