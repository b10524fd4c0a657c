"""Fits one target kind: adds the terms that save more than they cost, and drops those that no longer do.

It needs the log and the shared costs, and nothing of the other targets.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ._background import COLUMNS, FIRST_OF_NOISE, STEADY, Ages, write_columns
from ._delays import TIE
from ._effects import Misfit, Outcome, candidates, describe, effects_of
from ._links import LinkEvidence, link_evidence
from ._log import Codes, Floats, Ints, Links, PlacedLog
from ._pairs import BIN_SHIFT, BYTE, LINKED, ROW_MASK, ROW_SHIFT, SCOPES, Pairs, Spans, Vicinity, spreads
from ._prior import Prior, Term, TermCounts, count_terms
from ._search import NO_LAW, add_column, refine, screen
from ._weights import fit_weights, foresee

DILUTIONS = (0.0, 0.5, 1.0)
_ROUNDS = 8
_TRIED_PER_ROUND = 24
_WORTH_A_LOOK = 1.5  # Nats of rough saving.
_WORTH_A_LOOK_IF_GIVEN = 0.25  # One effect will do.
_WORTH_A_LOOK_IF_NEWS = 4.0  # An edge costs about three times as much.
_NEVER = 1e15
_LEAST_OFFER = 2.5  # Nats that a run of bins must save for a law to be sought.
_AGAIN = 1.2  # A way that offered too little is tried again once its rough saving has grown so many times.
_ADMITTED = 0.5  # A new term saves more once the others have made room, so this share of its cost will do.
MOSTLY_IN_NOISE = 0.5  # Of an edge's effects.
_MUCH_NOISE = 0.05  # Of a target's events.
_BY_CHANCE, _CLEAR_NOISE = 3.0, 40.0  # Nats that noise saves.
_SPARE_COLUMNS = 16
_FORESEEN = 2.0  # The quadratic model seldom overstates a loss by so many times.
_FLOOR = 0.1  # Events of each kind that may come anywhere, so that no rate is 0.
_OFF_THE_FLOOR = 0.01  # Added to a start, so that events which lose their cause find a weight that can grow.
_TIES_PER_NEXT_TICK = 30.0  # An edge's ties are at most this many times its effects one tick later.

Way = tuple[int, int]  # A source and a scope.


@dataclass(frozen=True, eq=False)
class Scene:
    """All that the targets of one sweep share. Nothing in it grows with the number of events."""

    links: Links | None
    reach: tuple[int, int]
    most: int
    of_kind: Ints  # As in `Census`.
    counted: NDArray[np.bool_]  # [scope, kind] Whether it is part of activity.
    parts: Floats  # The ticks that cut the log into parts with equally many events.
    counts: TermCounts
    dilution: float  # An effect on each linked place weakens with this power of their number.
    audiences: Floats  # [dilution, scope, kind] The events of each kind, times the places that they reach.
    noisy: bool  # Whether the background may use the columns of noise.
    learning: bool  # Whether the shared parameters are still to be learned from the fits,
    learn_links: bool  # and the links too.
    allowed: float  # The share by which a rate may be wrong.
    searching: bool  # Otherwise the earlier terms are all that may be used.

    @property
    def sources(self) -> Floats:
        return self.audiences[DILUTIONS.index(self.dilution)]


class Own(NamedTuple):
    """A target's events, in the numbers and the order of a `PlacedLog`."""

    events: Codes
    ages: Ages


class Task(NamedTuple):
    """What one sweep tells one target."""

    target: int
    earlier: Sequence[Term]  # From the sweep before.
    known: Mapping[int, bool]  # The sources that the user vouches for, or rules out.
    areas: Floats  # Of the background's columns.
    votes: bool  # On whether the log needs noise.


class EdgeFit(NamedTuple):
    saving: float  # In nats, given the target's other edges. A large one is only a lower bound.
    cost: float  # What it had to save.
    given: bool
    outcome: Outcome
    overlaps: dict[int, float]  # The share of its effects that each other source would take over.
    in_noise: float  # The same for noise.
    length: float  # Of its code: the cost without the allowance for misfit.


class Noise(NamedTuple):
    """What the columns of noise do for a target, or would do if they were allowed."""

    saving: float
    share: float  # Of the target's events.

    @property
    def needed(self) -> bool:
        """Noise also takes events from weak edges, so a little of it is not worth having."""
        return self.saving > (_BY_CHANCE if self.share > _MUCH_NOISE else _CLEAR_NOISE)


class TargetFit(NamedTuple):
    terms: list[Term]
    background: Floats  # The rate that one unit of each column adds.
    nats: float  # The code length of the target's events and terms.
    edges: dict[int, EdgeFit]  # By source.
    noise: Noise  # Nil unless the target votes on it, or an edge is mostly in it.
    dilutions: Floats  # How well each of `DILUTIONS` fits, as a log-likelihood.
    links: LinkEvidence | None
    misfits: list[Misfit]  # Of its edges and its repeats.


class TargetSearch:
    """Starts from the earlier terms, and searches once it is `run`.

    `matrix` has the background's columns and then one for each term, and `weights` matches it.
    """

    def __init__(self, log: PlacedLog, own: Own, scene: Scene, task: Task) -> None:
        self.log, self.events, self.scene, self.target = log, own.events, scene, task.target
        self.prior = Prior(len(log.kinds), scene.counts, count_terms({task.target: task.earlier}))
        self.known, self.votes = task.known, task.votes
        self.near = near = Vicinity(log, scene.links, scene.reach, scene.most)
        self.spans = spans = [near.spans(own.events, scope) for scope in SCOPES]
        self.pairs = [Pairs(near, part) for part in spans]
        self.spread, self.laws = spreads(scene.dilution), [near.laws(scope) for scope in SCOPES]
        self.sources = scene.sources

        place, count = spans[0].place, len(own.events)
        here, same = np.diff(log.by_place.start).take(place), np.bincount(place).take(place)
        self.first = COLUMNS if scene.noisy or task.votes else FIRST_OF_NOISE
        self._room = np.empty(
            (self.first + len(task.earlier) + _SPARE_COLUMNS, count)
        )  # It begins with `matrix`.
        active = spans if self.first == COLUMNS else []
        write_columns(active, near.reach, own.ages, here, same, scene.counted, self._room)
        self.areas = np.where(task.areas > 0, task.areas, np.inf)[: self.first]
        self.matrix, self.floor = self._room[: self.first], _FLOOR / self.areas[0]
        self.matrix *= 1 / self.areas[:, None]
        self.weights = np.zeros(self.first)
        self.weights[:STEADY] = count / STEADY
        self.terms: list[Term] = []
        self.scratch, self.rows = np.zeros((2, count)), np.empty(count + 1, np.int64)
        self.savings: dict[int, tuple[float, float]] = {}
        usable = [t for t in task.earlier if t.law < self.laws[t.scope].count and len(self._pairs_of(*t[:2]))]
        delayed = {term[:2] for term in usable if term.law != TIE}
        for term in usable:
            if term[:2] in delayed:
                self._append(term._replace(weight=float(term.strength * scene.of_kind[term.source])))
        self._add_ties()
        self._refit()
        self._declined: dict[
            tuple[int, int], float
        ] = {}  # The rough savings of the ways that then offered too little.

    def has_news(self) -> bool:
        """Whether a source without a term would pay for an edge as things stand."""
        present = {self.target, *(term.source for term in self.terms)}
        for source, scope, _, (low, high) in self._promising(_WORTH_A_LOOK_IF_NEWS, product(present, SCOPES)):
            term, saving = self._refine(source, scope, self.rates, NO_LAW, low, high, _LEAST_OFFER)
            if term and saving > (cost := self._added_cost(term)):
                rate = term.weight * self._write_column(term, np.empty(len(self.events)))
                if saving > _ADMITTED * self._price(cost, rate, self.rates + rate):
                    return True
        return False

    def run(self) -> Self:
        self._settle()
        refused: Counter[Way] = Counter()
        for _ in range(_ROUNDS * self.scene.searching):
            before = Counter(term[:2] for term in self.terms if term.law != TIE)
            tried = self._admit(refused)
            if not tried:
                break
            self._add_ties()
            self._refit()
            self._settle()
            self._prune(False)
            after = Counter(term[:2] for term in self.terms if term.law != TIE)
            refused.update(way for way in tried if after[way] <= before[way])
            if after == before:
                break
        self._prune(True)
        return self

    def result(self) -> TargetFit:
        scene, target, near = self.scene, self.target, self.near
        terms = [
            term._replace(weight=weight, strength=weight / int(scene.of_kind[term.source]))
            for term, weight in zip(self.terms, self.weights[self.first :].tolist(), strict=True)
            if weight > 0
        ]
        background = np.zeros(COLUMNS)
        background[: self.first] = self.weights[: self.first] / self.areas
        background[0] += self.floor
        described = [term for term in terms if scene.learning or term.source != target]
        effects = [effects_of(near, self.sources, {target: described}, scope) for scope in SCOPES]
        reached = np.zeros((len(SCOPES), len(self.events)), np.bool_)
        for at, term in enumerate(self.terms, self.first):
            if scene.learning or term.source != target:
                reached[term.scope] |= self.matrix[at] > 0
        row, cause, rate = candidates(
            near, scene.dilution, list(map(Spans.only, self.spans, reached)), effects
        )
        share = rate / self.rates[row]
        outcomes = describe(self.log, scene.parts, self.events[row], cause, share, scene.learning)
        misfits = [outcome.misfit for outcome in outcomes.values() if outcome.misfit]
        outcomes.pop(target, None)
        edges = self._edges(outcomes)
        links = None
        if scene.learn_links:
            links = link_evidence(near, scene.dilution, self.events, terms, self.rates)
        cost = sum(self._cost(source, terms) for source in sorted({term.source for term in terms}))
        nats = cost + _FLOOR - self.likelihood
        asked = self.votes or any(edge.in_noise > MOSTLY_IN_NOISE for edge in edges.values())
        noise = self._noise() if asked else Noise(0.0, 0.0)
        dilutions = self._dilutions() if scene.learning else np.zeros(len(DILUTIONS))
        return TargetFit(terms, background, nats, edges, noise, dilutions, links, misfits)

    def _noise(self) -> Noise:
        """Judged beside a fit of the same terms that has noise if this one has not, and the reverse."""
        noise, weights, most = slice(FIRST_OF_NOISE, self.first), self.weights.copy(), self._limits()
        most[noise] = 0.0 if self.scene.noisy else np.inf
        weights[:STEADY] += weights[noise].sum() / STEADY
        likelihood = fit_weights(self.matrix, self.floor, weights, most).likelihood
        explained = float(weights[noise].sum() + self.weights[noise].sum())
        return Noise(abs(likelihood - self.likelihood), explained / len(self.rates))

    def _edges(self, figures: dict[int, Outcome]) -> dict[int, EdgeFit]:
        shares = np.zeros((len(figures), len(self.rates)))
        for at, term in enumerate(self.terms, self.first):
            if term.source in figures:
                shares[list(figures).index(term.source)] += self.weights[at] * self.matrix[at] / self.rates
        edges, noise = {}, slice(FIRST_OF_NOISE, self.first)
        in_noise = (self.weights[noise, None] * self.matrix[noise]).sum(axis=0) / self.rates
        for source, own in zip(figures, shares, strict=True):
            freed = own / np.maximum(1 - own, 1e-12) / own.sum()
            overlaps = dict(zip(figures, (shares * freed).sum(axis=1).tolist(), strict=True))
            given, noisy = source in self.known, (in_noise * freed).sum()
            edges[source] = EdgeFit(
                *self.savings[source], given, figures[source], overlaps, noisy, self._cost(source, self.terms)
            )
        return edges

    def _promising(self, least: float, barred: Iterable[Way]) -> Iterator[tuple[int, int, float, list[int]]]:
        """The ways with the best rough savings above `least`, those savings and their runs of bins."""
        inverse, found = 1 / self.rates, np.zeros((len(SCOPES), len(self.log.kinds), 3))
        found[..., 0] = least
        for source, real in self.known.items():
            found[:, source, 0] = _WORTH_A_LOOK_IF_GIVEN if real else _NEVER
        for source, scope in barred:
            found[scope, source, 0] = _NEVER
        for scope, pairs in enumerate(self.pairs):
            ticks = np.cumsum(self.laws[scope].width)
            sums, sources = np.empty(2 * len(ticks)), self.sources[scope]
            screen(
                pairs.packed,
                pairs.starts,
                pairs.ends,
                self.spread,
                sources,
                inverse,
                ticks,
                sums,
                found[scope],
            )
        source, scope = np.nonzero(found[..., 2].T)
        best = np.argsort(-found[scope, source, 0], kind="stable")[:_TRIED_PER_ROUND]
        rough = found[scope[best], source[best]]
        columns = source[best], scope[best], rough[:, 0], rough[:, 1:].astype(np.int64)
        return zip(*(column.tolist() for column in columns), strict=True)

    def _admit(self, refused: Counter[Way]) -> list[Way]:
        """Add each promising term that still promises once the better ones are in."""
        barred, offers = (way for way, times in refused.items() if times >= 2), []
        for source, scope, rough, (low, high) in self._promising(_WORTH_A_LOOK, barred):
            if rough > _AGAIN * self._declined.get((source, scope), 0.0):
                term, saving = self._refine(source, scope, self.rates, NO_LAW, low, high, _LEAST_OFFER)
                if term and (margin := saving - _ADMITTED * self._added_cost(term)) > 0:
                    offers.append((-margin, term))
                else:
                    self._declined[source, scope] = rough
        rates, admitted = self.rates, []
        for _, offer in sorted(offers):
            term, saving = self._refine_again(offer, rates) if admitted else (offer, np.inf)
            if term and saving > _ADMITTED * self._added_cost(term):
                rates = rates + term.weight * self._append(term)
                admitted.append(term[:2])
        return admitted

    def _settle(self) -> None:
        """Refit each term's law beside the others, and then the weights if a law has changed."""
        rates = self.rates
        for at, old in enumerate(self.terms):
            column = self.first + at
            if old.law != TIE and self.weights[column] > 0:
                rest = np.maximum(rates - self.weights[column] * self.matrix[column], self.floor)
                if term := self._refine_again(old, rest)[0]:
                    self.terms[at] = term
                    if term.law != old.law:
                        self.weights[column] = term.weight
                        rates = rest + term.weight * self._write_column(term, self.matrix[column])
        if rates is not self.rates:
            self._refit()

    def _prune(self, last: bool) -> None:
        """Drop each term, and each whole source, whose absence would shorten the code, the weakest first.

        The `last` time, it measures what each edge saves.
        """
        self._keep(self.weights[self.first :] > 0)
        while True:
            # Ties stay while their edge is judged, so that they earn it nothing.
            delayed = [term for term in self.terms if term.law != TIE]
            ways = [[term] for term in delayed]
            for source in sorted({term.source for term in delayed}):
                if len(own := [term for term in delayed if term.source == source]) > 1:
                    ways.append(own)
            ways.sort(key=lambda way: sum(term.weight for term in way))
            dropped = [all(term in self.terms for term in way) and self._drop(way, last) for way in ways]
            if not any(dropped):
                return

    def _drop(self, way: list[Term], last: bool) -> bool:
        stays = np.array([term not in way for term in self.terms])
        gone = self.first + np.flatnonzero(~stays)
        source, others = way[0].source, [term for term in self.terms if term not in way]
        refund = self._cost(source, self.terms) - self._cost(source, others)
        whole = source != self.target and all(term.source != source or term.law == TIE for term in others)
        if whole and source not in self.known:
            refund = self._price(
                refund, reduce(np.add, (self.weights[at] * self.matrix[at] for at in gone)), self.rates
            )
        least = float((self.curve[gone[:, None], gone] * self.weights[gone] * self.weights[gone, None]).sum())
        # The others can make up for much of this, but not for so much.
        if least > 20 * (refund + 5):
            if whole:
                self.savings[source] = least, refund
            return False
        weights, most, curve = self.weights.copy(), self.most.copy(), self.curve.copy()
        # Unused background may come back, or edges from all kinds could stand in for noise together.
        most[self.first :][weights[self.first :] == 0] = most[gone] = 0
        if -foresee(curve, weights, most) > _FORESEEN * refund and not (last and whole):
            return False
        weights[0] += _OFF_THE_FLOOR
        without = fit_weights(self.matrix, self.floor, weights, most, curve, self.likelihood - refund)
        if self.likelihood - without.likelihood > refund:
            if whole:
                self.savings[source] = self.likelihood - without.likelihood, refund
            return False
        self.weights, self.curve = weights, without.curve
        self._keep(stays)
        self.weights[0] += _OFF_THE_FLOOR
        self._refit(self.curve)
        return True

    def _price(self, cost: float, rate: Floats, rates: Floats) -> float:
        """What an edge of this `cost` must save, if it adds `rate` to the `rates` of the events.

        Where rates may be wrong by a share, so may a saving, and the code of each event that rivals explain
        within the edge's reach may be that many nats too long. The first matters in a short log, and the
        second in a long one. An event is within reach as far as it gets the rate of a typical effect.
        """
        allowed, share = self.scene.allowed, rate / rates
        if not allowed or not share.any():
            return cost
        within = np.minimum(rate * (share.sum() / (share * rate).sum()), 1)
        return max((1 + allowed) * cost, allowed * float((within * (1 - share)).sum()))

    def _keep(self, stays: np.ndarray) -> None:
        """Keep the terms that stay, and the ties of those."""
        left = {term[:2] for term, kept in zip(self.terms, stays, strict=True) if kept and term.law != TIE}
        stays = stays & np.array([term[:2] in left for term in self.terms], bool)
        if not stays.all():
            self.terms = [term for term, kept in zip(self.terms, stays, strict=True) if kept]
            used = np.concatenate((np.ones(self.first, bool), stays))
            for to, at in enumerate(np.flatnonzero(used).tolist()):
                if to < at:
                    self._room[to] = self._room[at]
            self.weights, self.most = self.weights[used], self.most[used]
            self.curve = self.curve[np.append(used, True)].compress(used, axis=1)
            self.matrix = self._room[: len(self.weights)]

    def _append(self, term: Term) -> Floats:
        at = len(self.weights)
        if at == len(self._room):
            self._room = np.empty((at + _SPARE_COLUMNS, len(self.events)))
            self._room[:at] = self.matrix
        self.matrix, self.weights = self._room[: at + 1], np.append(self.weights, term.weight)
        self.terms.append(term)
        return self._write_column(term, self.matrix[at])

    def _refit(self, curve: Floats | None = None) -> None:
        self.most = self._limits()
        optimum = fit_weights(self.matrix, self.floor, self.weights, self.most, curve)
        self.likelihood, self.rates, self.curve = optimum

    def _limits(self) -> Floats:
        """The most that each weight may be. An edge has only the ties that its shortest delays suggest."""
        allowed: dict[Way, float] = defaultdict(float)
        for term, weight in zip(self.terms, self.weights[self.first :].tolist(), strict=True):
            next_tick = self.laws[term.scope].density[term.law, 1]
            allowed[term[:2]] += weight * next_tick / (1 + 1 / _TIES_PER_NEXT_TICK - next_tick)
        most = [allowed[term[:2]] if term.law == TIE else np.inf for term in self.terms]
        noise = [np.inf if self.scene.noisy else 0.0] * (self.first - FIRST_OF_NOISE)
        return np.array([np.inf] * FIRST_OF_NOISE + noise + most)

    def _add_ties(self) -> None:
        """Let each edge explain the events that tie with its source's, or other sources would claim them."""
        tied = {term[:2] for term in self.terms if term.law == TIE}
        for source, scope in sorted({term[:2] for term in self.terms} - tied):
            if self._pairs_of(source, scope)[0] >> BIN_SHIFT & BYTE == 0:
                self._append(Term(source, scope, TIE, 1.0, 0.0, 0.0))

    def _cost(self, source: int, terms: list[Term]) -> float:
        own = (term for term in terms if term.source == source)
        return self.prior.cost(own, source == self.target, source in self.known)

    def _added_cost(self, term: Term) -> float:
        return self._cost(term.source, [*self.terms, term]) - self._cost(term.source, self.terms)

    def _pairs_of(self, source: int, scope: int) -> Ints:
        return self.pairs[scope].of(source)

    def _write_column(self, term: Term, column: Floats) -> Floats:
        laws, column[:] = self.laws[term.scope], 0.0
        low, high = laws.support[term.law].tolist()
        density = laws.density[term.law] / self.sources[term.scope, term.source]
        add_column(self._pairs_of(*term[:2]), self.spread, density, low, high, column)
        return column

    def _refine_again(self, term: Term, rest: Floats) -> tuple[Term | None, float]:
        low, high = self.laws[term.scope].support[term.law].tolist()
        return self._refine(term.source, term.scope, rest, term.law, low, high, 0.0)

    def _refine(
        self, source: int, scope: int, rest: Floats, start: int, low: int, high: int, least: float
    ) -> tuple[Term | None, float]:
        scene, laws, pairs = self.scene, self.laws[scope], self._pairs_of(source, scope)
        log_prior = self.prior.log_laws(laws.count, source == self.target)
        law, saving, weight, certain, cost = refine(
            pairs, self.spread, float(self.sources[scope, source]), rest, start, low, high, least,
            laws.density, laws.support, laws.log_density, laws.width, log_prior, self.scratch, self.rows,
            np.empty((3, len(laws.width))), np.empty(laws.count), np.zeros(laws.count, bool),
        )  # fmt: skip
        if weight == 0:
            return None, 0.0
        strength = weight / int(scene.of_kind[source])
        cost += self.prior.weight_cost(strength, certain)
        return Term(source, scope, law, weight, strength, cost), saving

    def _dilutions(self) -> Floats:
        """Judge each dilution by the degrees of the places from which the linked terms' effects came."""
        fits = np.zeros(len(DILUTIONS))
        for at, term in enumerate(self.terms, self.first):
            if term.scope == LINKED and self.near.links is not None:
                pairs = self._pairs_of(*term[:2])
                shares = self.laws[LINKED].density[term.law][pairs >> BIN_SHIFT & BYTE]
                shares /= self.rates[pairs >> ROW_SHIFT & ROW_MASK]
                by_degree = np.bincount(pairs & BYTE, shares, BYTE + 1) * self.spread
                by_degree *= self.weights[at] / self.sources[LINKED, term.source]
                for which, dilution in enumerate(DILUTIONS):
                    total = self.scene.audiences[which, LINKED, term.source]
                    fits[which] += (by_degree * np.log(spreads(dilution) / total)).sum()
        return fits
