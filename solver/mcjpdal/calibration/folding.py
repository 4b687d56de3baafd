"""A second tissue in a pixel, as further rows of the image: folding is sampling a taller image too sparsely."""

from ..arrays import Array, centred, resize


def tall_rows(ny: int, height: int) -> Array:
    """For each of `height` rows, the one of the `ny` that it folds onto."""
    return (centred(height) + ny // 2) % ny


def repeated(images: Array, height: int) -> Array:
    """[..., y, x], continued periodically. This is the adjoint of `folded`."""
    return images[..., tall_rows(images.shape[-2], height), :]


def folded(images: Array, ny: int) -> Array:
    height, nx = images.shape[-2:]
    beyond = (height - ny) // 2
    total = resize(images, (ny, nx))
    total[..., ny - beyond :, :] += images[..., :beyond, :]
    total[..., :beyond, :] += images[..., height - beyond :, :]
    return total
