"""Shrink the question "does some weighting break q samples?" without changing its answer."""

from dataclasses import dataclass

import numpy as np

_ROUNDING = 1e-12  # lets a row dominate its own multiple


@dataclass(frozen=True, eq=False)
class WeightRegion:
    """The weightings that are non-negative combinations of `rays`, and the samples still open there."""

    rays: np.ndarray  # (g, m) each a weighting of the rows
    margins: np.ndarray  # (n, g) of each open sample under each ray
    samples: np.ndarray  # (n,) which samples those are
    need: int  # how many of them a violated weighting must break

    @staticmethod
    def whole(margins: np.ndarray, q: int) -> "WeightRegion":
        return WeightRegion(np.eye(margins.shape[1]), margins, np.arange(len(margins)), q)

    @property
    def empty(self) -> bool:
        """Too few samples are open for any violation."""
        return len(self.samples) < self.need

    @property
    def violated_rays(self) -> np.ndarray:
        return self.rays[(self.margins < 0).sum(axis=0) >= self.need]


def screen(region: WeightRegion) -> WeightRegion:
    """Drop samples that no ray breaks, count off those that all break, and drop dominated rays."""
    rays, margins, samples, need = region.rays, region.margins, region.samples, region.need
    while True:
        broken = (margins < 0).sum(axis=1)
        always = broken == len(rays)
        still_open = (broken > 0) & ~always
        margins, samples, need = margins[still_open], samples[still_open], need - int(always.sum())
        if need <= 0 or len(samples) < need:
            break
        kept = _undominated(margins)
        if kept.all():
            break
        rays, margins = rays[kept], margins[:, kept]
    return WeightRegion(rays, margins, samples, need)


def _undominated(margins: np.ndarray) -> np.ndarray:
    """Mask of the rays to keep. One goes if a multiple of another is nowhere above it."""
    negative = (margins < 0).astype(np.float32)
    shared = negative.T @ negative
    counts = shared.diagonal()
    within = shared == counts  # [i, j]: ray i breaks every sample that ray j breaks
    np.fill_diagonal(within, False)
    kept = counts > 0
    order = np.argsort(-counts, kind="stable")
    for i in order[within.any(axis=1)[order]]:
        others = np.flatnonzero(within[i] & kept)
        if kept[i] and len(others):
            ray, raised, below = margins[:, i, None], margins[:, others] + _ROUNDING, margins[:, i] < 0
            multiple = (raised[below] / ray[below]).max(axis=0, initial=0.0)
            kept[others] = (raised[~below] < multiple * ray[~below]).any(axis=0)
    return kept
