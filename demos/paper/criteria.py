"""The Lee–Robertson–Birnbaum criteria against the change in pile-up that reactions cause."""

import numpy as np
from demos.paper.maps import LOAD_ANGLES, STRESS, Maps
from scipy.stats import spearmanr


class Criteria:
    """Arrays over (ψ, θα, θβ). Planes parallel to the interface never meet it and are left out."""

    def __init__(self, maps: Maps) -> None:
        self.angles = maps.angles[1:]
        psi, first, second = np.radians(
            np.meshgrid(LOAD_ANGLES, self.angles, self.angles, indexing="ij")
        )
        self.change = np.abs(maps.reacting - maps.blocked)[:, 1:, 1:]
        self.misorientation = np.degrees(np.arccos(np.abs(np.cos(first - second)))).round(6)
        self.residual = 2 * np.sin(np.radians(self.misorientation) / 2)
        resolved = STRESS * (np.cos(2 * (first - psi)) + np.cos(2 * (second - psi)))
        self.combined_stress = np.abs(resolved).round(12)
        # Higher is better for each.
        self.scores = {
            "misorientation": -self.misorientation,
            "residual Burgers vector": -self.residual,
            "combined stress": self.combined_stress,
        }

    def correlation(self, measure: np.ndarray, where: np.ndarray | slice = slice(None)) -> float:
        return float(spearmanr(measure[where].ravel(), self.change[where].round(3).ravel())[0])

    def wrong_pairs(self, name: str) -> float:
        """The wrong share of the criterion's choices between two outgoing grains."""
        score, change = (a[..., None] - a[..., None, :] for a in (self.scores[name], self.change))
        decided = (score != 0) & (np.abs(change) > 0.01 * self.change.max(axis=2)[..., None, None])
        return float(np.mean((score * change)[decided] < 0))

    def failures(self, name: str) -> list[dict]:
        """The (ψ, θα) whose favoured θβ ≠ θα has under half the largest change of pile-up."""
        rows = []
        for k, i in np.ndindex(self.change.shape[:2]):
            others = np.flatnonzero(np.arange(len(self.angles)) != i)
            score, change = self.scores[name][k, i, others], self.change[k, i, others]
            favoured = np.lexsort((change, score))[-1]
            if change[favoured] < change.max() / 2:
                rows.append(
                    {
                        "criterion": name,
                        "psi": LOAD_ANGLES[k],
                        "theta_alpha": self.angles[i],
                        "favoured_theta_beta": self.angles[others[favoured]],
                        "its_change": change[favoured],
                        "best_theta_beta": self.angles[others[change.argmax()]],
                        "best_change": change.max(),
                    }
                )
        return rows
