"""The fit of one cluster in plain NumPy, as an oracle for the kernel."""

import numpy as np


def bells(n_points, centres, width):
    return np.exp(
        -0.5 * ((np.arange(n_points) - centres[:, None]) * 2.3548200450309493 / width) ** 2
    )


def fit_cluster(y, clipped, centres, width, mixture):
    """The templates, amplitudes and shifts."""
    is_whole = ~clipped.any(axis=1)
    mean = y[is_whole].mean(axis=0)
    at_centres = np.interp(centres, np.arange(len(mean)), mean)
    fits = []
    for breadth in np.geomspace(0.35, 1.6, 14) if len(centres) > 1 else [1]:
        shapes = bells(len(mean), centres, width * breadth)
        heights = np.maximum(np.linalg.lstsq(shapes.T, mean)[0], 0.05 * at_centres)
        fits.append((np.sum(np.diff(heights @ shapes - mean) ** 2), heights, shapes))
    _, heights, shapes = min(fits, key=lambda fit: fit[0])
    heights = heights if len(centres) > 1 else at_centres
    parts = heights[:, None] * (shapes + 1e-12)
    shares = parts / parts.sum(axis=0)
    weights = 1 / np.maximum(np.median(np.abs(y), axis=1), 1e-3 * np.abs(mean).max())

    shifts = np.zeros(len(y))
    for _ in range(2):
        rows = ((y + shifts[:, None] * np.gradient(y, axis=1)) * np.sqrt(weights)[:, None])[
            is_whole
        ]
        component = np.linalg.eigh(rows.T @ rows)[1][:, -1]
        templates = shares * np.maximum(component * np.sign(component.sum()), 0) + 1e-9 * shapes
        templates /= templates.max(axis=1, keepdims=True)
        design = np.vstack([templates, -np.gradient(heights @ templates) / heights.max()]).T
        coefficients = np.column_stack(
            [
                np.linalg.lstsq(design[~off], row[~off])[0]
                for row, off in zip(y, clipped, strict=True)
            ]
        )
        tallest = np.maximum(coefficients[:-1].max(axis=0), 1e-3 * heights.max())
        shifts = np.clip(coefficients[-1] / tallest, -width / 3, width / 3)

    left_over = shares @ (y - (design @ coefficients).T).T * is_whole * mixture
    amplitudes = coefficients[:-1] + left_over / templates.sum(axis=1, keepdims=True)
    return templates, np.maximum(amplitudes, 0), shifts
