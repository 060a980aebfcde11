"""The public functions: arrays in, keyword options named as the command's flags are."""

import sys
import warnings
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli import pipeline
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import NODATA, Detection
from denoise_cli.errors import DenoiseError, require, require_count
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import checked_image
from denoise_cli.image.metrics import matched, require_same_shape
from denoise_cli.image.noise import corrupt
from denoise_cli.optimize.solvers import Rule
from denoise_cli.options import choose_corruption, choose_detection, choose_restoration, idle_options
from denoise_cli.pipeline import Result
from denoise_cli.restoration.models.table import Model
from denoise_cli.restoration.progress import Progress
from denoise_cli.runtime.arrays import Array

MOST_LIKELY_CHANNELS = 16


def _is_masked(image: object) -> "TypeGuard[np.ma.MaskedArray[Any, Any]]":
    """Without importing numpy.ma, which whoever made such an array has done."""
    return "numpy.ma" in sys.modules and isinstance(image, np.ma.MaskedArray)


class _Layers:
    """An image split into its colour, as (height, width, channels), and any alpha channel."""

    def __init__(self, image: ArrayLike, alpha_channel: bool | None) -> None:
        self.whole = checked_image(image)
        self._masked = image if _is_masked(image) else None
        planes = np.atleast_3d(self.whole)
        height, width, channels = planes.shape
        if alpha_channel is None and channels > MOST_LIKELY_CHANNELS and channels > min(height, width):
            raise DenoiseError(
                f"shape {planes.shape} looks like a stack; pass each frame on its own, "
                "or alpha_channel=False if the last axis really is channels"
            )
        has_alpha = channels in (2, 4) if alpha_channel is None else alpha_channel and channels > 1
        self.colour, self.alpha = planes[..., : channels - has_alpha], planes[..., channels - has_alpha :]
        hidden = None if self._masked is None else np.atleast_3d(np.ma.getmaskarray(self._masked))
        hidden = None if hidden is None else hidden[..., : self.colour.shape[2]]
        self.nodata = hidden if hidden is not None and hidden.any() else None

    def examined(
        self, settings: Detection, jobs: int | None, infrared: ArrayLike | None, given: Array | None = None
    ) -> tuple[Scene, Findings, Detection]:
        named = NODATA in (settings.missing, settings.keep)
        require(
            not named or self._masked is not None,
            "only a file or a masked array declares nodata; for this array, give the number",
        )
        declared, gaps = (None, self.nodata) if settings.missing == NODATA else (self.nodata, None)
        plane = self.alpha if infrared is None else np.atleast_3d(checked_image(infrared, "infrared plane"))
        require_same_shape(self.colour.shape[:2], plane.shape[:2], "infrared plane")
        scene = Scene(self.colour, declared, jobs, infrared=plane[..., :1] if plane.size else None)
        if given is None:
            hidden = pipeline.protected_samples(self.colour, settings, self.nodata)
            settings, _ = pipeline.chosen([scene._replace(ignored=hidden)], settings)
        scene = scene._replace(ignored=pipeline.protected_samples(self.colour, settings, declared))
        missing = None if gaps is None else gaps.copy()
        return scene, pipeline.detect(scene, settings, given=given, missing=missing), settings

    def without_alpha(self, other: Array) -> Array:
        planes = np.atleast_3d(other)
        same = self.alpha.size and planes.shape[2] == self.whole.shape[2]
        return planes[..., :-1] if same else planes

    def joined(self, colour: Array, alpha: Array) -> Array:
        whole = np.concatenate([colour, alpha], axis=2, dtype=colour.dtype) if alpha.size else colour
        return whole.reshape(self.whole.shape)

    def joined_mask(self, mask: Array) -> Array:
        return self.joined(mask, np.zeros(self.alpha.shape, bool))

    def joined_image(self, colour: Array, repaired: Array | None = None) -> Array:
        """A masked array comes back as one, masked wherever it was and has not been repaired."""
        whole = self.joined(colour, self.alpha)
        if self._masked is None:
            return whole
        hidden = np.ma.getmaskarray(self._masked) & (True if repaired is None else ~repaired)
        with np.errstate(over="ignore"):  # NumPy's own default fill value is too large for float16.
            return np.ma.MaskedArray(whole, hidden, fill_value=self._masked.fill_value)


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
    layers = _Layers(image, alpha_channel)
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
    layers = _Layers(image, alpha_channel)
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
    layers = _Layers(image, alpha_channel)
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
