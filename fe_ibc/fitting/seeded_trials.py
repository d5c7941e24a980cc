"""A fit's runs as means over several microstructures."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fitting.trials import Outcome, Trial, Trials
from fe_ibc.studies.ensembles import mean_history
from fe_ibc.studies.specimens import Specimens


class SeededTrials(Trials):
    def __init__(self, seeds: Sequence[dict[str, int]], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._seeds, self._members = seeds, dict[str, list[Outcome]]()
        self._specimens = Specimens(2 * len(self._data.curves) * len(seeds))

    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        count = len(self._seeds)
        outcomes = super().run([self._member(trial, n) for trial in trials for n in range(count)])
        means = []
        for number, trial in enumerate(trials):
            members = outcomes[number * count : (number + 1) * count]
            if not trial.steps:
                self._members[_key(trial.curve, trial.changes)] = members
            means.append(
                next((member for member in members if member.error), None) or _mean(members)
            )
        return means

    def values_by_seed(self, changes: dict[str, Any]) -> list[list[Floats]]:
        """Of all curves, at values that have been run."""
        curves = [self._members[_key(curve, changes)] for curve in range(len(self._data.curves))]
        return [[np.array(member.values) for member in some] for some in zip(*curves, strict=True)]

    def _member(self, trial: Trial, number: int) -> Trial:
        """A derivative's run takes the steps of its own seed."""
        seed = self._seeds[number]
        if not trial.steps:
            return replace(trial, changes=trial.changes | seed)
        steps = self._members[_key(trial.curve, trial.like)][number].times
        return Trial(trial.curve, trial.changes | seed, steps, trial.like | seed)


def _key(curve: int, changes: dict[str, Any]) -> str:
    return json.dumps([curve, changes])


def _mean(members: Sequence[Outcome]) -> Outcome:
    found = mean_history([member.history | {"time": member.times} for member in members])
    return Outcome(
        times=members[0].times,
        history={name: found.get(f"{name}_mean", found["time"]) for name in members[0].history},
        values=np.mean([member.values for member in members], axis=0).tolist(),
        warnings=[note for member in members for note in member.warnings],
    )
