"""Which terms of the calibration to estimate, and their priors.

All the terms that are asked for and that the data can tell from the positions are first fitted
together. Near that fit the cost is a quadratic in them alone, once the positions are eliminated. So
the evidence (the marginal likelihood) of every subset of terms follows from one small matrix.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from solver_core.arrays import Indices, Vector
from solver_core.localization.model.information import Factor
from solver_core.problems.sensor_network import history
from solver_core.problems.sensor_network.frame import Frame
from solver_core.problems.sensor_network.measurements import (
    EXPONENT,
    OFFSET,
    POWER,
    RANGE,
    SCALE,
    SIGNAL,
    anchor_slots,
    no_calibration,
)
from solver_core.problems.sensor_network.model import CalibrationPrior

_COMMON = {"power_at_1m": POWER, "exponent": EXPONENT, "offset": OFFSET, "scale": SCALE}
_BY_ANCHOR = {"anchor_offsets": RANGE, "anchor_gains": SIGNAL}
_PATH_LOSS = {POWER: (-50.0, 30.0), EXPONENT: (2.2, 0.8)}
"""The prior mean and standard deviation. They span radios from beacons to routers, and rooms."""
_USUAL = {OFFSET: 0.1, SCALE: 0.05}
"""How large these terms usually are, in median ranges. That is what a term has to pay for."""
_LEEWAY = 30.0
"""Once a term is chosen, its prior is this many times wider: it only stops a runaway."""
_SPREADS = 2.5 ** np.arange(-1, 3)
"""The anchors' terms have a common prior, whose width is tried at these multiples of the noise."""
_MARGIN = 2.0
"""A term must raise twice the log evidence by this much, which is odds of about 3 to 1.

The anchors' terms need three times as much, since they are tried at several widths.
"""
_RIVAL = 4.0
"""A choice of terms within this of the best, at odds of 1 to 7 or better, is not ruled out."""
_SPARE = {"offset": 2, "scale": 2, "anchor_offsets": 5, "anchor_gains": 5}
"""A term that nobody insists on must leave this many measurements spare, to be judged by them."""
_HEARD_BY = 8
"""With fewer links to an anchor, one blocked path would pass for that anchor's own offset."""
MOST_ENTRIES = 5e7
"""The limit on slots times unknowns. Each of the two dense matrices then takes 400 MB."""


class Calibrator:
    """It holds the terms that are still in question, by name, with their slots."""

    def __init__(
        self, frame: Frame, earlier: Mapping[str, Any] | None, warn: Callable[[str], None]
    ) -> None:
        problem, self.frame, self.warn = frame.problem, frame, warn
        self.start = no_calibration(len(problem.anchor_ids))
        self.mean, self.precision = self.start.copy(), np.zeros(len(self.start))
        self.terms: dict[str, Indices] = {}
        self.required = {"offset"} if problem.estimate_offset else set()
        self.carried: set[str] = set()
        """The terms that an earlier job has estimated."""
        self.spread: dict[str, float] = {}
        asked = set(problem.calibrate or ())
        if not (
            asked or self.required or problem.signals or (earlier and earlier.get("calibration"))
        ):
            return
        self._available = dict(self._slots())
        self.required |= {
            name for name, given in zip(_COMMON, problem.path_loss, strict=False) if given is None
        }
        self.required |= asked | ({"anchor_gains"} if "anchor_offsets" in asked else set())
        for slot, given in zip((POWER, EXPONENT), problem.path_loss, strict=True):
            mean, deviation = _PATH_LOSS[slot]
            self.mean[slot], self.precision[slot] = mean if given is None else given, deviation**-2
        for slot, usual in _USUAL.items():
            self.precision[slot] = (_LEEWAY * usual) ** -2 * bool(asked)
        self.start = self.mean.copy()
        if (
            problem.signals
            and problem.path_loss[0] is None
            and (heard := frame.rows.value[frame.rows.kind == SIGNAL]).size
        ):
            self.start[POWER] = np.median(heard) + 10 * self.start[EXPONENT] * np.log10(frame.unit)
        # An offset of `estimate_offset` is that job's own, as it always was.
        if earlier and (asked or "offset" not in earlier):
            self._continue(earlier)
        wanted = self.required | self.carried | (set(_SPARE) if "auto" in asked else set())
        self.terms = {name: slots for name, slots in self._available.items() if name in wanted}
        for name in sorted(
            asked
            - {"auto"}
            - set(self.terms)
            - ({"anchor_offsets"} if "anchor_gains" in self.terms else set())
        ):
            warn(f"calibrate asks for {name}, which none of these measurements depends on.")
        for name in [name for name in _BY_ANCHOR if name in self.terms]:
            slots = self.frame.rows.slots[frame.link == np.arange(len(frame.link))]
            heard = np.isin(slots, self.terms[name]).sum() / len(self.terms[name])
            if (
                heard < _HEARD_BY
                and name not in self.required | self.carried
                and np.isnan(frame.time).all()
            ):
                self._drop(name, "each anchor has too few links")
            elif (
                len(self.terms[name]) * max(len(frame.time), 20 * len(self.terms[name]))
                > MOST_ENTRIES
            ):
                self._drop(name, "there are too many anchors for a request of this size")

    def prior(self, inflation: float = 1.0) -> CalibrationPrior:
        """Where the measurements count `inflation` times too much, the prior does so too."""
        if not self.terms:
            return CalibrationPrior()
        free = np.concatenate(list(self.terms.values()))
        return CalibrationPrior(
            free, self.mean[free], inflation * self._precision(self.spread)[free]
        )

    def restricted(self, calibration: Vector) -> Vector:
        """Put the slots that are not estimated back to their fixed values."""
        free, restricted = self.prior().free, self.mean.copy()
        restricted[free] = calibration[free]
        return restricted

    def screen(self, factor: Factor, spare: float, noise: Vector) -> None:
        """Drop the terms that the positions could absorb. `noise` is each kind's."""
        norms = np.sqrt(np.diag(factor.own)) + 1e-300
        relative, places = factor.reduced / np.outer(norms, norms), self._places()
        kept, rank = np.zeros(0, np.int64), 0
        for name in sorted(self.terms, key=lambda name: name not in self.required):
            tried = np.append(kept, places[name])
            more = int((np.linalg.eigvalsh(relative[np.ix_(tried, tried)]) > 1e-7).sum())
            left = _SPARE.get(name, 0) if name not in self.required else int(name in _BY_ANCHOR)
            by_prior = name in self.carried or name not in _SPARE
            if (
                (more > rank and spare - more >= left)
                or by_prior
                or (name == "offset" and self.frame.problem.estimate_offset)
            ):
                kept, rank = tried, more
                if name in _BY_ANCHOR:
                    self.spread[name] = float(noise[_BY_ANCHOR[name]])
            else:
                self._drop(name, "the measurements cannot tell it from the positions")

    @property
    def undecided(self) -> bool:
        return any(
            name in _BY_ANCHOR or name not in self.required | self.carried for name in self.terms
        )

    def select(
        self,
        factor: Factor,
        gradient: Vector,
        calibration: Vector,
        freedom: float,
        inflation: float,
    ) -> None:
        """Keep the terms, and the widths of the anchors' priors, that have the most evidence.

        `gradient` is that of the measurements' cost by the slots, once the positions have followed.
        """
        free, places = self.prior().free, self._places()
        S, gradient = factor.reduced / inflation, gradient / inflation
        at_mean = gradient + S @ (self.mean - calibration)[free]  # the gradient with no term fitted
        options = []
        for name in self.terms:
            widths = self.spread[name] * _SPREADS if name in self.spread else [1.0]
            options.append([*widths] + [0.0] * (name not in self.required | self.carried))
        scored = []
        for widths in product(*options):
            spread = {name: width for name, width in zip(self.terms, widths, strict=True) if width}
            own = np.concatenate([np.zeros(0, np.int64), *(places[name] for name in spread)])
            precision, block = self._precision(spread)[free[own]], S[np.ix_(own, own)]
            gain = at_mean[own] @ np.linalg.solve(block + np.diag(precision + 1e-12), at_mean[own])
            usual = np.array([_USUAL.get(slot, np.inf) for slot in free[own].tolist()])
            width = np.maximum(precision, usual**-2) ** -0.5
            occam = np.linalg.slogdet(np.eye(len(own)) + block * np.outer(width, width))[1]
            scored.append(
                (
                    gain,
                    occam
                    + sum(
                        _MARGIN * (3 if name in _BY_ANCHOR else 1)
                        for name in spread.keys() - self.required
                    ),
                    spread,
                )
            )
        most = max(gain for gain, _, _ in scored)
        # The noise is itself an estimate, so a loss of fit counts as in Student's t.
        scores = np.array(
            [freedom * np.log1p((most - gain) / freedom) + cost for gain, cost, _ in scored]
        )
        spread = scored[int(scores.argmin())][2]
        rivals = [
            own
            for score, (_, _, own) in zip(scores, scored, strict=True)
            if score < scores.min() + _RIVAL
        ]
        lengths = {frozenset(own.keys() & {"offset", "scale"}) for own in rivals}
        if {frozenset({"offset"}), frozenset({"scale"})} <= lengths and frozenset() not in lengths:
            # One of the two is needed and the data cannot tell which, so they share the work.
            spread = spread | {"offset": 1.0, "scale": 1.0}
            for slot, usual in _USUAL.items():
                self.precision[slot] = max(self.precision[slot], (usual / 2) ** -2)
        self.terms = {name: slots for name, slots in self.terms.items() if name in spread}
        self.spread = {name: spread[name] for name in self.spread if name in spread}

    def _slots(self) -> Iterator[tuple[str, Indices]]:
        """Yield the terms on which some measurement depends."""
        rows, anchors = self.frame.rows, len(self.frame.problem.anchor_ids)
        signals, used = (
            rows.kind == SIGNAL,
            np.bincount(rows.slots.ravel(), minlength=len(self.start)) > 0,
        )
        present = {POWER: signals, EXPONENT: signals, OFFSET: rows.kind == RANGE, SCALE: ~signals}
        for name, slot in _COMMON.items():
            if present[slot].any():
                yield name, np.array([slot])
        for name, kind in _BY_ANCHOR.items():
            slots = anchor_slots(kind, anchors)
            if used[slots].any():
                yield name, slots

    def _continue(self, earlier: Mapping[str, Any]) -> None:
        """Take an earlier job's terms as priors, less what its latest measurements add again."""
        problem = self.frame.problem
        seen, held = history.seen_before(problem, earlier)
        share = 1 - held / seen if seen else 1.0
        number = {anchor: place for place, anchor in enumerate(problem.anchor_ids)}
        for name, term in (earlier.get("calibration") or {}).items():
            if name not in self._available or (name not in _SPARE and name not in self.required):
                continue
            slots, unit = self._available[name], self.frame.unit if "offset" in name else 1.0
            entries = (
                [(slots[number[a]], term[a]) for a in term if a in number]
                if name in _BY_ANCHOR
                else [(slots[0], term)]
            )
            for slot, entry in entries:
                if not 0 < (entry["std"] or 0) < np.inf:
                    continue
                self.start[slot] = entry["value"] / unit
                if share > 0:
                    self.mean[slot], self.precision[slot] = (
                        self.start[slot],
                        share * (unit / entry["std"]) ** 2,
                    )
                    self.carried.add(name)
                elif problem.calibrate is None:
                    self.required.add(name)

    def _precision(self, spread: Mapping[str, float]) -> Vector:
        precision = self.precision.copy()
        for name in self.terms.keys() & _BY_ANCHOR:
            slots = self.terms[name]
            precision[slots] = np.where(
                precision[slots] > 0, precision[slots], spread.get(name, 1.0) ** -2
            )
        return precision

    def _places(self) -> dict[str, Indices]:
        """Return where each term's slots are among the free ones."""
        ends = np.cumsum([len(slots) for slots in self.terms.values()])
        return {
            name: np.arange(end - len(slots), end)
            for (name, slots), end in zip(self.terms.items(), ends, strict=True)
        }

    def _drop(self, name: str, reason: str) -> None:
        del self.terms[name]
        if name in self.required:
            self.warn(f"The calibration leaves out {name}, because {reason}.")
