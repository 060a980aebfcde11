"""The public functions: arrays in, keyword options named as the command's flags are."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli import pipeline
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import require_count
from denoise_cli.image.levels import checked_image
from denoise_cli.image.metrics import matched
from denoise_cli.image.noise import corrupt
from denoise_cli.layers import Layers
from denoise_cli.optimize.solvers import Rule
from denoise_cli.options import choose_corruption, choose_detection, choose_restoration, idle_options
from denoise_cli.pipeline import Result
from denoise_cli.restoration.models.table import Model
from denoise_cli.restoration.progress import Progress
from denoise_cli.runtime.arrays import Array


def _detection(asked: dict[str, Any], model: Model | None = None) -> Detection:
    """`asked` holds all the caller's arguments."""
    settings = choose_detection(**asked)
    for text in idle_options(asked, model):
        warnings.warn(text, stacklevel=3)
    return settings


def add_noise(
    image: ArrayLike,
    density: float,
    *,
    kind: str = "salt-pepper",
    salt_ratio: float = 0.5,
    whole_pixels: bool = False,
    seed: int | None = None,
    range: tuple[float, float] | None = None,
    alpha_channel: bool | None = None,
) -> Array:
    """Return a copy of an image with impulse noise added.

    Parameters
    ----------
    image : array_like
        Shape (height, width) or (height, width, channels), of any boolean, integer or float type. It is not
        modified. In a masked array, the masked samples are never changed or used.
    density : float
        The probability, from 0 to 1, that a sample becomes an impulse.
    kind : {"salt-pepper", "random"}, default "salt-pepper"
        Whether impulses take the two ends of the range, or any value in it.
    salt_ratio : float, default 0.5
        For "salt-pepper", the fraction of the impulses that are white.
    whole_pixels : bool, default False
        Corrupt all the channels of a pixel together.
    seed : int, optional
        The same seed gives the same noise. By default each call gives new noise.
    range : (float, float), optional
        The lowest and the highest possible value. By default it is found from the data.
    alpha_channel : bool, optional
        Whether the last channel is alpha, which is left alone. By default it is, if there are two or four.

    Returns
    -------
    numpy.ndarray
        The noisy image, with the shape and type of `image`.

    Raises
    ------
    DenoiseError
        If an array or an option is not valid. It is a `ValueError`.

    Examples
    --------
    >>> noisy = add_noise(np.full((100, 100), 90, np.uint8), 0.3, seed=1)
    >>> np.unique(noisy).tolist()
    [0, 90, 255]
    """
    options = choose_corruption(density, kind, salt_ratio, range, whole_pixels)
    require_count("seed", seed, 0)
    layers = Layers(image, alpha_channel)
    return layers.joined_image(corrupt(layers.colour, options, np.random.default_rng(seed), layers.nodata))


def detect(
    image: ArrayLike,
    *,
    noise: str | None = None,
    only: str | None = None,
    max_window: int | None = None,
    range: tuple[float, float] | None = None,
    threshold: float | None = None,
    size: int | None = None,
    infrared: ArrayLike | None = None,
    missing: float | str | None = None,
    keep: float | None = None,
    plain_amf: bool = False,
    bayer: bool = False,
    alpha_channel: bool | None = None,
    jobs: int | None = None,
) -> Array:
    """Find the noisy samples of an image.

    Parameters
    ----------
    image : array_like
        Shape (height, width) or (height, width, channels), of any boolean, integer or float type. It is not
        modified. In a masked array, the masked samples are never changed or used.
    noise : str, optional
        The detector: "auto", "salt-pepper", "random", "outliers", "cosmic", "dust", "infrared" or "lines".
        Join several with commas, or let "any" choose among them. The default is "auto", which flags nothing
        when it is not sure. If `plain_amf`, `range` or `max_window` is given, the default is "salt-pepper".
    only : {"salt", "pepper"}, optional
        Flag only bright impulses, or only dark ones.
    max_window : int, optional
        The side of the adaptive median filter's largest window, an odd number. The default is 39.
    range : (float, float), optional
        The lowest and the highest possible value. By default it is found from the data.
    threshold : float, optional
        For "outliers", "cosmic", "infrared" and "lines": how many local standard deviations a defect must
        differ by. For "dust", a higher value flags less too. The default is 5.
    size : int, optional
        For "outliers" and "dust": the width of the widest defect, from 1 to 99 pixels.
    infrared : array_like, optional
        A film scanner's infrared plane, of the image's height and width. It implies the detector "infrared".
        Without it, that detector takes the image's alpha channel for the plane.
    missing : float or "nodata", optional
        Flag every sample with this value, which may be NaN. "nodata" flags the masked samples of a masked
        array. Unless `noise` is also given, nothing else is detected.
    keep : float, optional
        Never flag or use a sample with this value.
    plain_amf : bool, default False
        Use the papers' adaptive median filter, which also flags true black and white.
    bayer : bool, default False
        Treat the image as a 2x2 colour mosaic, and examine its four planes separately.
    alpha_channel : bool, optional
        Whether the last channel is alpha, which is left alone. By default it is, if there are two or four.
    jobs : int, optional
        The most threads to use. It never changes the result. The default is one for each core.

    Returns
    -------
    numpy.ndarray of bool
        True at each noisy sample. It has the shape of `image`.

    Raises
    ------
    DenoiseError
        If an array or an option is not valid. It is a `ValueError`.

    Examples
    --------
    >>> image = np.full((9, 9), 90, np.uint8)
    >>> image[2, 5] = 255
    >>> np.argwhere(detect(image)).tolist()
    [[2, 5]]
    """
    asked = dict(locals())
    options = _detection(asked)
    require_count("jobs", jobs, 1)
    layers = Layers(image, alpha_channel)
    return layers.joined_mask(layers.examined(options, jobs, infrared)[1].mask)


def restore(
    image: ArrayLike,
    *,
    solver: str | Rule | None = None,
    model: str | None = None,
    potential: str | None = None,
    alpha: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    paper: str | None = None,
    grain: bool | None = None,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    noise: str | None = None,
    only: str | None = None,
    max_window: int | None = None,
    range: tuple[float, float] | None = None,
    threshold: float | None = None,
    size: int | None = None,
    infrared: ArrayLike | None = None,
    missing: float | str | None = None,
    keep: float | None = None,
    plain_amf: bool = False,
    bayer: bool = False,
    alpha_channel: bool | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the noisy samples of an image, and restore only those.

    This is the two-phase method of Chan, Ho and Nikolova (2005).

    Parameters
    ----------
    image : array_like
        Shape (height, width) or (height, width, channels), of any boolean, integer or float type. It is not
        modified. In a masked array, the masked samples are never changed or used.
    solver : str or callable, optional
        A name such as "mcg" or "mcg:t=2", or your own rule: a function that takes a `State` and returns
        beta or the whole direction. The default is "hs".
    model : {"edge", "texture", "patches", "classic"}, optional
        The objective to minimise. The default is "edge", or "classic" if `potential` or `alpha` is given.
    potential : {"sqrt", "huber", "power"}, optional
        The edge-preserving potential of "classic".
    alpha : float, optional
        The parameter of that potential.
    tol : float, optional
        A round ends when the gradient has fallen to this fraction of its first size. The default depends
        on the model.
    max_iter : int, optional
        The most iterations, over all rounds.
    paper : {"kimiaei2016", "gao2023", "sun2022", "wu2019", "xue2018"}, optional
        Work as that paper does: with the plain adaptive median filter, and its functional, solver and
        stopping rule. Other options override it.
    grain : bool, optional
        Give the repairs the grain of their surroundings. By default only those of "dust" and "infrared" do.
    mask : array_like, optional
        Non-zero at the samples to restore. It replaces detection. One plane serves every channel.
    reference : array_like, optional
        The clean image. It is used only to add the PSNR to each line of the history.
    noise, only, max_window, range, threshold, size, infrared, missing, keep, plain_amf, bayer : optional
        The options for finding the noise. See `detect`.
    alpha_channel : bool, optional
        Whether the last channel is alpha, which is left alone. By default it is, if there are two or four.
    jobs : int, optional
        The most threads to use. It never changes the result. The default is one for each core.
    progress : callable, optional
        Called with two integers: the parts that are done, and the total.

    Returns
    -------
    Result
        Its `image` is the restored array, with the input's shape and type. Its `mask` is true at the
        samples that were flagged. All other samples are bit for bit as they were.

    Raises
    ------
    DenoiseError
        If an array or an option is not valid. It is a `ValueError`.

    Examples
    --------
    >>> clean = np.tile(np.arange(40, 200, 4, dtype=np.uint8), (40, 1))
    >>> result = restore(add_noise(clean, 0.3, seed=1))
    >>> result.converged, bool(np.abs(result.image.astype(int) - clean).mean() < 0.1)
    (True, True)
    """
    asked = dict(locals())
    options = choose_restoration(solver, model, potential, alpha, tol, max_iter, paper=paper, grain=grain)
    detection = _detection(asked, options.model)
    require_count("jobs", jobs, 1)
    layers = Layers(image, alpha_channel)
    given = None if mask is None else layers.without_alpha(checked_image(mask, "mask"))
    clean = None if reference is None else layers.without_alpha(matched(reference, image)[0])
    scene, found, detection = layers.examined(detection, jobs, infrared, given)
    result = pipeline.restore(
        layers.colour,
        found,
        detection,
        options,
        protected=scene.ignored,
        reference=clean,
        jobs=jobs,
        progress=progress,
    )
    flagged = layers.joined_mask(result.mask)
    seen = found.seen + pipeline.unused_infrared(scene.infrared, detection)
    advice = (
        ". ".join(pipeline.advice(seen, pipeline.tried(scene, found, detection), detection)) or None
        if given is None
        else pipeline.doubt_about_mask(given)
    )
    return replace(result, image=layers.joined_image(result.image, flagged), mask=flagged, advice=advice)


def restore_frames(
    frames: Iterable[ArrayLike],
    *,
    solver: str | Rule | None = None,
    model: str | None = None,
    potential: str | None = None,
    alpha: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    grain: bool | None = None,
    mask: ArrayLike | None = None,
    noise: str | None = None,
    only: str | None = None,
    max_window: int | None = None,
    range: tuple[float, float] | None = None,
    threshold: float | None = None,
    size: int | None = None,
    missing: float | str | None = None,
    keep: float | None = None,
    plain_amf: bool = False,
    bayer: bool = False,
    alpha_channel: bool | None = None,
    jobs: int | None = None,
) -> Iterator[Result]:
    """Restore a sequence in time. Each frame is repaired with the help of those before and after it.

    Parameters
    ----------
    frames : iterable of array_like
        At least two images of one shape and type, in order. They are read a few ahead of the results, and
        copied, so one buffer may serve them all.
    noise : str, optional
        As for `detect`, or "blotches", which finds what lasts only one frame. "any" chooses from the first
        frames.
    mask : array_like, optional
        Non-zero at the samples to restore, in every frame. It replaces detection.
    solver, model, potential, alpha, tol, max_iter, grain : optional
        The options for restoring. See `restore`.
    only, max_window, range, threshold, size, missing, keep, plain_amf, bayer, alpha_channel, jobs : optional
        See `detect`.

    Returns
    -------
    iterator of Result
        One for each frame, made as it is asked for. Their `advice` is None.

    Raises
    ------
    DenoiseError
        At once if an option is not valid, and during iteration if a frame is not.

    Examples
    --------
    >>> scene = np.random.default_rng(0).integers(60, 200, (40, 40), np.uint8)
    >>> noisy = (add_noise(scene, 0.1, seed=number) for number in (1, 2, 3))
    >>> results = restore_frames(noisy, noise="salt-pepper")
    >>> [bool(np.abs(result.image - scene * 1.0).mean() < 0.5) for result in results]
    [True, True, True]
    """
    asked = dict(locals())
    options = choose_restoration(solver, model, potential, alpha, tol, max_iter, grain=grain)
    detection = _detection(asked | {"temporal": True}, options.model)
    require_count("jobs", jobs, 1)
    given = None if mask is None else checked_image(mask, "mask")
    from denoise_cli.frames import restored

    return restored(iter(frames), detection, options, given, alpha_channel, jobs)
