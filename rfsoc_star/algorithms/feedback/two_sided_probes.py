"""Large changes of codes on a bench that has a beamformer on each side."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.feedback.probes import Prober
from rfsoc_star.algorithms.feedback.two_sided import TwoSidedModel
from rfsoc_star.algorithms.star.link import level_bound
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.types import FloatArray, IntArray

# What a receiver gets is all the parts' error, which may be this many times what was stated.
_WORSE = 3.0
_HEADROOM = 0.9  # for what the elements that are turned down reflect


class TwoSidedProber(Prober):
    """The ceiling is on the receive elements, which only the transmit codes reach."""

    _model: TwoSidedModel

    def foresee(self, states: IntArray, doubts: FloatArray) -> list[Trial]:
        model, trials = self._model, super().foresee(states, doubts)
        moved = np.abs(model.at(states).sent - self._base.sent) ** 2 + doubts
        return [
            trial._replace(level=model.level(trial.states), doubt=trial.doubt + more)
            for trial, more in zip(trials, moved @ model.column_doubts, strict=True)
        ]

    def far(self, count: int) -> list[Trial]:
        """Each receive element turned half round, which shows the wave that reaches it."""
        model, base, rx = self._model, self._base, self._model.sides[1]
        turned = nearest_states(model.expected, -model.expected.values(base.states))
        least_known = rx.start + np.argsort(-model.column_doubts[rx])
        alone = np.eye(model.size, dtype=bool)[least_known[model.live[least_known]][:count]]
        doubts = model.doubts(base, turned[:, None])[:, 0]
        trials = self.foresee(np.where(alone, turned, base.states), alone * doubts)
        return [trial._replace(doubt=_WORSE**2 * trial.doubt) for trial in trials]

    def crossed(self, count: int) -> list[Trial]:
        """Some transmitters turned down, and the receive beam turned to hear that.

        The output is then large and well foreseen, so it shows the weights' true size, and parts
        that are not wired as they were said to be. Every other probe sets as few receive bits as it
        can, to tell the two sides' sizes apart.
        """
        model, base, rx, trials = self._model, self._base, self._model.sides[1], []
        quantizer, quiet = model.quantizer, model.incident(base.waves)
        for index in range(count):
            point = model.at(self._turned_down())
            if (point.states == base.states).all():
                continue
            toward = (model.incident(point.waves) - quiet)[len(quiet) // 2].conj()
            states = model.receiving(point, np.abs(base.sent[rx]) * np.exp(1j * np.angle(toward)))
            if index % 2:
                is_opposed = (toward.conj() * model.channels[rx]).real < 0
                states[rx] = quantizer.states(is_opposed * (quantizer.n_phase // 2), 0 * is_opposed)
            point = model.at(states)
            doubt = model.variance(point, model.columns(point)[0])
            trials.append(Trial(states, model.level(states), point.fields, doubt))
        return trials

    def _turned_down(self) -> IntArray:
        """As many transmitters as add up under the ceiling, so that their own errors average out.
        The weakly coupled tend to come first."""
        model, base, tx = self._model, self._base, self._model.sides[0]
        down = nearest_states(model.expected, -1e-3 * model.expected.values(base.states))
        shifts, doubts = (each(base, down[:, None]) for each in (model.moves, model.doubts))
        states, h = base.states.copy(), model.to_receivers
        fields, spread = model.incident(base.waves), 2 * model.incident_doubts(base)
        moves, change = h * shifts[0][tx, 0], np.zeros_like(fields)
        strength = np.linalg.norm(moves, axis=(0, 1)) * np.exp(self._rng.normal(size=tx.stop))
        for n in np.argsort(strength).tolist():
            wider = spread + 2 * np.abs(h[..., n]) ** 2 * doubts[n]
            adds = np.vdot(change, moves[..., n]).real >= 0 and model.live[n]
            if (
                adds
                and level_bound(fields + change + moves[..., n], wider).max()
                <= _HEADROOM * self._ceiling
            ):
                states[n], change, spread = down[n], change + moves[..., n], wider
        return states
