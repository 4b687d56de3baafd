"""Every operator has an exact adjoint, and agrees with a few lines of numpy or with stock sigpy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pywt
import scipy.fft
import sigpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mcjpdal.arrays import floats
from mcjpdal.encoding.base import Encoding
from mcjpdal.encoding.breathing import BreathingEncoding
from mcjpdal.encoding.cartesian import CartesianEncoding
from mcjpdal.encoding.nonuniform import Gridding, NonuniformEncoding
from mcjpdal.encoding.slab import SlabEncoding
from mcjpdal.encoding.stack import StackEncoding
from mcjpdal.model.reweighting import Reweighting
from mcjpdal.model.tracking import block_tracks
from mcjpdal.numerics import lane_fft
from mcjpdal.numerics.parallel import split, threads
from mcjpdal.operators.base import Operator, Stock
from mcjpdal.operators.blocks import Blocks
from mcjpdal.operators.flow import AffineMotion, Flow, image_slopes
from mcjpdal.operators.gradient import Gradient, SpaceTimeGradient
from mcjpdal.operators.patches import StillTexture
from mcjpdal.operators.temporal import TemporalFourier
from mcjpdal.operators.warp import STILL, Warp, WarpedDifference
from mcjpdal.operators.wavelet import Wavelet
from mcjpdal.operators.windows import WindowAverage, WindowedFlow
from mcjpdal.sampling.cartesian import CartesianKSpace
from mcjpdal.sampling.gridding import sample_density
from scans import coil_maps, fft, white

shapes = st.tuples(st.integers(1, 5), st.integers(8, 21), st.integers(8, 21))
seeds = st.integers(0, 1000)


def motion(random, shape, size=3):
    return random.normal(0, size, (shape[0], len(shape) - 1, *shape[1:])).astype(np.float32)


def slab_lines(random, shape):
    return random.integers((3, shape[1]), size=(shape[0], 7, 2)) - (1, shape[1] // 2)


def deep(shape):
    return shape[0], 3, *shape[1:]


def rows(random, shape):
    return random.integers(shape[1], size=(shape[0], 5)) - shape[1] // 2


def blocks(random, shape):
    return Blocks(shape, block_tracks(motion(random, shape), (3, 5)))


def slopes(random, shape):
    return white(random, shape[0], len(shape) - 1, *shape[1:])


def states(random, shape):
    """Two of each frame."""
    both = (2 * shape[0], *shape[1:])
    return Warp(np.arange(both[0]) // 2, motion(random, both), random.uniform(1, 2, both))


OPERATORS = {
    "cartesian": lambda r, s: CartesianEncoding(white(r, 3, *s[1:]), rows(r, s)),
    "cartesian with readout": lambda r, s: CartesianEncoding(white(r, 3, *s[1:]), rows(r, s), True),
    "cartesian, folding": lambda r, s: CartesianEncoding(white(r, 3, *s[1:]), rows(r, s), period=s[1] - 3),
    "nonuniform": lambda r, s: NonuniformEncoding(white(r, 9, *s[1:]), r.uniform(-0.5, 0.5, (s[0], 50, 2))),
    "gradient": lambda r, s: Gradient(s),
    "real gradient": lambda r, s: Gradient(s, np.float32),
    "space-time gradient": lambda r, s: SpaceTimeGradient(s, r.random() < 0.5),
    "warp": lambda r, s: WarpedDifference(motion(r, s), r.random() < 0.5, int(r.choice([-1, 1]))),
    "warp into states": states,
    "breathing": lambda r, s: BreathingEncoding(OPERATORS["cartesian"](r, (2 * s[0], *s[1:])), states(r, s)),
    "blocks": blocks,
    "texture": lambda r, s: StillTexture(s),
    "affine motion": lambda r, s: AffineMotion.on_grid(s, (4, 5.5)),
    "flow": lambda r, s: Flow(AffineMotion.on_grid(s, (4, 5.5)), white(r, *s)),
    "window average": lambda r, s: WindowAverage(AffineMotion.on_grid(s, (4, 4))),
    "windowed flow": lambda r, s: WindowedFlow(WindowAverage(AffineMotion.on_grid(s, (4, 4))), slopes(r, s)),
    "temporal Fourier": lambda r, s: TemporalFourier(s, -1),
    "wavelet": lambda r, s: Wavelet(s),
    "stock": lambda r, s: Stock(sigpy.linop.FiniteDifference(s)),
    "slab": lambda r, s: SlabEncoding(white(r, 2, 3, *s[1:]), slab_lines(r, s), r.random() < 0.5),
    "stack": lambda r, s: StackEncoding(white(r, 2, 3, *s[1:]), r.uniform(-0.5, 0.5, (s[0], 20, 2)), r.random() < 0.5),
    "gradient in 3D": lambda r, s: Gradient(deep(s), spacing=(2, 1, 1.3)),
    "space-time gradient in 3D": lambda r, s: SpaceTimeGradient(deep(s), True, (2, 1, 1.3)),
    "warp in 3D": lambda r, s: WarpedDifference(motion(r, deep(s)), cyclic=True),
    "blocks in 3D": lambda r, s: blocks(r, deep(s)),
    "texture in 3D": lambda r, s: StillTexture(deep(s)),
    "flow in 3D": lambda r, s: Flow(AffineMotion.on_grid(deep(s), (2, 4, 5.5)), white(r, *deep(s))),
}
FUSED = "nonuniform", "gradient", "warp", "texture", "slab", "stack", "gradient in 3D", "warp in 3D", "texture in 3D"


def in_parts(count, operator, x, *arguments):
    with threads(count):
        parts = split(lambda start, stop: operator.add_normal(x, *arguments, slice(start, stop)), len(x))
    return np.concatenate(parts).sum()


def sample(random, shape, dtype):
    values = white(random, *shape)
    return values if dtype is np.complex64 else values.real.copy()


def test_every_operator_is_listed():
    listed = {type(make(np.random.default_rng(0), (2, 8, 8))) for make in OPERATORS.values()}
    own = {kind for kind in Operator.__subclasses__() if kind.__module__ != "mcjpdal.linop"}  # those have their tests
    assert listed == {*own, *Encoding.__subclasses__()} - {Encoding}


@pytest.mark.parametrize("name", OPERATORS)
@given(shape=shapes, seed=seeds, count=st.integers(1, 3))
def test_adjoint(name, shape, seed, count):
    random = np.random.default_rng(seed)
    operator = OPERATORS[name](random, shape)
    x, z = sample(random, operator.ishape, operator.input_type), sample(random, operator.oshape, operator.output_type)
    with threads(count):
        forward, backward = operator(x), operator.H(z)
    tolerance = 2e-5 * (np.linalg.norm(forward) + 1) * np.linalg.norm(z)
    assert np.vdot(forward, z).real == pytest.approx(np.vdot(x, backward).real, abs=float(tolerance))


@given(shapes, seeds)
def test_cartesian_encoding_is_the_masked_fft(shape, seed):
    random = np.random.default_rng(seed)
    maps, lines, x = white(random, 3, *shape[1:]), rows(random, shape), white(random, *shape)
    expected = [fft(maps * frame)[:, kept + shape[1] // 2] for frame, kept in zip(x, lines, strict=True)]
    hybrid = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(expected, -1), norm="ortho"), -1)
    np.testing.assert_allclose(CartesianEncoding(maps, lines)(x), hybrid, atol=1e-4)
    np.testing.assert_allclose(CartesianEncoding(maps, lines, True)(x), np.fft.fft(hybrid, norm="ortho"), atol=1e-4)


@pytest.mark.parametrize("period", [12, 14, 13, 12.6])  # four classes of lines, two, one, and no whole fold
@given(st.integers(12, 30), st.integers(8, 50), seeds)
def test_rows_a_period_apart_fold_together(period, ny, nx, seed):
    random, shape = np.random.default_rng(seed), (2, ny, nx)
    maps, lines, x = white(random, 2, *shape[1:]), rows(random, shape), white(random, *shape)
    waves = np.exp(-2j * np.pi * lines[..., None] * (np.arange(shape[1]) - shape[1] // 2) / period) / period**0.5
    expected = waves[:, None] @ (maps * x[:, None])
    encoding = CartesianEncoding(maps, lines, period=period)
    np.testing.assert_allclose(encoding(x), expected, atol=1e-4)
    back = np.sum(maps.conj() * (waves.conj().swapaxes(1, 2)[:, None] @ expected), axis=1)
    np.testing.assert_allclose(encoding.H(expected), back, atol=1e-3)


@pytest.mark.parametrize("count", [1, 3])
def test_a_still_object_is_gridded_in_pieces_as_a_whole(count):
    random = np.random.default_rng(0)
    points, images, samples = random.uniform(-0.5, 0.5, (1, 999, 2)), white(random, 9, 8, 10), white(random, 9, 999)
    waves = np.exp(-2j * np.pi * points[0] @ (np.indices((8, 10)).reshape(2, -1) - [[4], [5]])) / 80**0.5
    gridding = Gridding((8, 10), points)
    with threads(count):
        np.testing.assert_allclose(gridding.samples_of(images), images.reshape(9, -1) @ waves.T, atol=0.01)
        np.testing.assert_allclose(gridding.images_of(samples).reshape(9, -1), samples @ waves.conj(), atol=0.05)


@pytest.mark.parametrize("coils", [1, 8])
def test_lines_have_about_the_curvature_that_the_solver_expects(coils):
    maps, lines = coil_maps(coils, 64, 32).astype("F"), np.array([[-24, -14, -2, -1, 0, 1, 2, 13, 25]])
    kspace = CartesianKSpace(np.zeros((1, coils, 9, 32), "F"), np.ones((1, 9, 32), "f"), (64, 32), lines)
    curvature = kspace.measurement(maps, np.ones((64, 32), "F")).curvature.ravel()
    alone = np.mean([np.linalg.norm(maps[..., x], 2) ** 2 / 64 for x in range(32)])
    np.testing.assert_allclose(curvature[[0, 1, 4, 7, 8]], [alone, alone, 1, alone, alone], rtol=0.15)


def test_a_sweep_in_pieces_is_the_whole_one(monkeypatch):
    random, shape = np.random.default_rng(0), (5, 12, 20)
    encoding, x = OPERATORS["cartesian"](random, shape), white(random, *shape)
    target = white(random, *encoding.oshape)
    monkeypatch.setattr("mcjpdal.encoding.base.CACHED", 2 * target[0].nbytes)
    out, weights = np.zeros_like(x), np.ones_like(floats(target)[:, :1])
    costs = encoding.add_normal(x, weights, target, out, slice(0, 5))
    np.testing.assert_allclose(out, encoding.H(encoding(x) - target), atol=1e-4)
    np.testing.assert_allclose(costs, np.sum(abs(encoding(x) - target) ** 2, axis=(1, 2, 3)), rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in OPERATORS if "cartesian" in name or name in FUSED])
@given(shape=shapes, seed=seeds, count=st.integers(1, 3))
def test_a_fused_sweep_is_the_adjoint_of_the_weighted_residual(name, shape, seed, count):
    random = np.random.default_rng(seed)
    operator = OPERATORS[name](random, shape)
    operator = WarpedDifference(motion(random, shape), cyclic=True) if name == "warp" else operator
    x, out, name = white(random, *operator.ishape), white(random, *operator.ishape), name.split()[0]
    target = None if name in ("gradient", "texture") else white(random, *operator.oshape)
    residual = floats(operator(x) - (0 if target is None else target))
    weights = random.random(residual.shape, np.float32)
    if name not in ("gradient", "warp", "texture"):  # the same for all coils
        weights = weights.take([0], 1)
    expected = out + operator.H((weights * residual).view(np.complex64))
    cost = in_parts(count, operator, x, weights, target, out)
    np.testing.assert_allclose(out, expected, atol=1e-3)
    assert cost == pytest.approx(np.sum(weights * residual**2), rel=1e-3)


@pytest.mark.parametrize("length", [2, 12, 50, 64, 90, 360])
def test_the_fft_in_lanes_is_numpys(length):
    x = white(np.random.default_rng(length), length, 8)
    result = lane_fft.transform(floats(x).ravel().copy(), np.empty(16 * length, "f"), lane_fft.plan_for(length))
    np.testing.assert_allclose(result.view(np.complex64).reshape(-1, 8), np.fft.fft(x, axis=0), atol=1e-4)


def test_the_next_length_is_scipys():
    assert all(lane_fft.next_length(n) == scipy.fft.next_fast_len(n, real=True) for n in range(1, 1100))


@given(st.integers(1, 10), seeds)
def test_density_is_the_overlap_of_each_sample_with_all(frames, seed):
    points = np.random.default_rng(seed).uniform(-0.2, 0.2, (frames, 30, 2))
    waves = np.exp(2j * np.pi * points @ np.mgrid[:10, :13].reshape(2, -1)) / 130**0.5
    expected = np.sum(abs(waves @ waves.conj().swapaxes(1, 2)) ** 2, axis=2)
    np.testing.assert_allclose(sample_density(points, np.ones((frames, 30), bool), (10, 13)), expected, rtol=0.01)


@given(shapes, seeds, st.integers(1, 10))
def test_nonuniform_encoding_is_the_direct_sum(shape, seed, coils):
    random = np.random.default_rng(seed)
    maps, points, x = (
        white(random, coils, *shape[1:]),
        random.uniform(-0.5, 0.5, (shape[0], 50, 2)),
        white(random, *shape),
    )
    along_y, along_x = (
        np.exp(-2j * np.pi * points[..., axis, None] * (np.arange(n) - n // 2)) / n**0.5
        for axis, n in enumerate(shape[1:])
    )
    expected = np.einsum("tsy,tsx,tcyx->tcs", along_y, along_x, maps * x[:, None])
    assert np.linalg.norm(NonuniformEncoding(maps, points)(x) - expected) < 4e-3 * np.linalg.norm(expected)


@given(shapes, seeds)
def test_gradients_are_forward_differences(shape, seed):
    x = white(np.random.default_rng(seed), *shape)
    expected = np.stack([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in (1, 2, 0)], axis=1)
    np.testing.assert_allclose(Gradient(shape)(x), expected[:, :2], atol=1e-6)
    np.testing.assert_allclose(SpaceTimeGradient(shape, cyclic=False)(x), expected, atol=1e-6)


@pytest.mark.parametrize("mean, spread", [(0, 3), (0.5, 0.1), (-1, 0), (0, 0)])
@given(shapes, seeds)
def test_warp_is_cubic_convolution(mean, spread, shape, seed):
    random = np.random.default_rng(seed)
    x, d = white(random, *shape), mean + motion(random, shape, spread)
    d[abs(d) <= STILL] = 0

    def keys(positions, n):
        """Beyond its ends, an axis repeats them."""
        taps = np.arange(-2, n + 2)
        s = abs(np.clip(positions, 0, n - 1)[..., None] - taps)
        weights = np.where(s < 1, 1.25 * s**3 - 2.25 * s**2 + 1, -0.75 * (s**3 - 5 * s**2 + 8 * s - 4) * (s < 2))
        return weights @ np.eye(n)[taps.clip(0, n - 1)]

    along_y, along_x = (keys(np.indices(shape[1:])[axis] - d[:, axis], n) for axis, n in enumerate(shape[1:]))
    expected = x - np.einsum("tyxj,tyji,tij->tyx", along_x, along_y, np.roll(x, 1, axis=0))
    np.testing.assert_allclose(WarpedDifference(d, cyclic=True)(x), expected, atol=1e-4)
    expected[0] = 0
    np.testing.assert_allclose(WarpedDifference(d, cyclic=False)(x), expected, atol=1e-4)


@given(shapes, seeds, st.integers(1, 3))
def test_blocks_are_weighed_by_their_inverse_covariance(shape, seed, count):
    random = np.random.default_rng(seed)
    x, tracks = white(random, *shape), block_tracks(motion(random, shape), (2, 6))
    operator, out = Blocks(shape, tracks), np.zeros_like(x)
    with threads(count):
        weights = operator.precisions(x, 0.1, 3.0)
    cost = in_parts(count, operator, x, weights, None, out)
    patches = np.array([[x[t, y : y + 8, c : c + 8].ravel() for t, y, c in one] for one in tracks])
    parts = np.array([patches.real, patches.imag])
    expected = 3 * np.linalg.inv(parts @ parts.swapaxes(-1, -2) / 64 + 0.1 * np.eye(len(x)))
    np.testing.assert_allclose(np.moveaxis(weights, -1, 0), expected, atol=1e-3)
    real, imaginary = (expected @ parts).reshape(2, *operator.oshape)
    np.testing.assert_allclose(out, operator.H(real + 1j * imaginary), atol=1e-2)
    assert cost == pytest.approx(np.vdot(parts, expected @ parts), rel=1e-3)


@given(shapes, seeds)
def test_texture_is_the_cosine_transform_of_the_averages_patches(shape, seed):
    x = white(np.random.default_rng(seed), *shape)
    patches = np.lib.stride_tricks.sliding_window_view(x.sum(axis=0) / len(x) ** 0.5, (3, 3))
    expected = scipy.fft.dctn(patches, axes=(2, 3), norm="ortho").reshape(*patches.shape[:2], 9)[..., 1:]
    np.testing.assert_allclose(StillTexture(shape)(x), np.moveaxis(expected, -1, 0), atol=1e-4)


@given(shapes, seeds)
def test_weights_are_the_inverse_of_the_local_variance(shape, seed):
    x, rule = white(np.random.default_rng(seed), *shape), Reweighting(0.3, 0.5, sharing=0.25)
    power = floats(x).reshape(*shape, 2) ** 2
    variance = ndimage.uniform_filter(0.75 * power + 0.25 * power[..., ::-1], (1, 3, 3, 1), mode="nearest")
    (floor, gain), weights = rule.at(0.02), rule.weigh(x, 0.02, floats(x))
    np.testing.assert_allclose(weights.reshape(variance.shape), gain / (floor + variance), rtol=1e-4)


def test_blocks_follow_the_motion():
    drift = np.zeros((4, 2, 32, 32), np.float32)
    drift[:, 0], drift[:, 1] = 2, -1
    tracks = block_tracks(drift, (0, 0))
    assert [[0, 8, 16], [1, 10, 15], [2, 12, 14], [3, 14, 13]] in tracks.tolist()


def test_windows_reproduce_an_affine_field():
    model = AffineMotion.on_grid((1, 21, 30), (4, 4))
    maps = np.zeros(model.ishape, np.float32)
    centres = 4 * (np.arange(maps.shape[-1]) - maps.shape[-1] // 2)
    maps[0, 0, 0], maps[0, 0, 2], maps[0, 1, 0] = 0.1 * centres, 0.4, 2
    dy, dx = model(maps)[0]
    np.testing.assert_allclose(dy, np.tile(0.1 * np.arange(-15, 15), (21, 1)), atol=1e-5)
    np.testing.assert_allclose(dx, 2, atol=1e-5)


def test_flow_terms_are_slope_times_motion():
    random, model = np.random.default_rng(0), AffineMotion.on_grid((3, 17, 12), (4, 4))
    maps, slope = sample(random, model.ishape, np.float32), slopes(random, (3, 17, 12))
    images = white(random, 3, 17, 12)
    np.testing.assert_allclose(Flow(model, images)(maps), np.sum(image_slopes(images) * model(maps), 1), atol=1e-5)
    shifts, average = np.zeros_like(maps), WindowAverage(model)
    shifts[:, 0, 0] = 2
    np.testing.assert_allclose(WindowedFlow(average, slope)(shifts), average(2 * slope[:, 0]), atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 9, 11), (2, 5, 9, 11)])
def test_slopes_are_central_differences(shape):
    images = white(np.random.default_rng(0), *shape)
    for axis, slope in enumerate(image_slopes(images).swapaxes(0, 1), 1):
        expected = np.gradient(images, axis=axis)
        expected.swapaxes(0, axis)[[0, -1]] = 0
        np.testing.assert_allclose(slope, expected, atol=1e-6)


def test_wavelet_is_pywavelets():
    x = white(np.random.default_rng(0), 2, 32, 40)
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(x, "db2", "periodization", 3), axes=(-2, -1))
    np.testing.assert_allclose(Wavelet(x.shape)(x), expected, atol=1e-5)


def test_temporal_fourier_is_sigpys():
    x = white(np.random.default_rng(0), 5, 8, 9)
    np.testing.assert_allclose(TemporalFourier(x.shape)(x), sigpy.fft(x, axes=[0], center=False), atol=1e-5)


@given(shapes, st.integers(2, 13), seeds)
def test_slab_encoding_is_the_masked_fft(shape, nz, seed):
    random, steps = np.random.default_rng(seed), np.array([nz, shape[1]])
    maps, x = white(random, 2, nz, *shape[1:]), white(random, shape[0], nz, *shape[1:])
    lines = random.integers(steps, size=(shape[0], 15, 2))
    expected = [fft(maps * volume, (1, 2))[:, own[:, 0], own[:, 1]] for volume, own in zip(x, lines, strict=True)]
    np.testing.assert_allclose(SlabEncoding(maps, lines - steps // 2)(x), expected, atol=1e-4)


@given(shapes, seeds)
def test_stack_encoding_is_that_of_slices_and_the_fft(shape, seed):
    random = np.random.default_rng(seed)
    maps, x = white(random, 2, 3, *shape[1:]), white(random, *deep(shape))
    points = random.uniform(-0.5, 0.5, (shape[0], 20, 2))
    slices = np.stack([NonuniformEncoding(maps[:, z], points)(x[:, z]) for z in range(3)], axis=2)
    np.testing.assert_allclose(StackEncoding(maps, points)(x), fft(slices, (2,)), atol=1e-4)


@given(shapes, seeds)
def test_whole_voxels_of_motion_shift_a_volume(shape, seed):
    random = np.random.default_rng(seed)
    x, shift = white(random, shape[0], 5, *shape[1:]), random.integers(-3, 4, 3)
    d = np.broadcast_to(shift[:, None, None, None], (len(x), 3, *x.shape[1:]))
    expected = x - ndimage.shift(np.roll(x, 1, axis=0), (0, *shift), order=0, mode="nearest")
    np.testing.assert_allclose(WarpedDifference(d, cyclic=True)(x), expected, atol=1e-4)


def test_the_gradient_of_a_volume_is_per_mm():
    z, y, x = np.indices((4, 8, 8)) * np.reshape([3, 1, 1.5], (3, 1, 1, 1))
    slopes = Gradient((1, 4, 8, 8), spacing=(3, 1, 1.5))((5 * z + 2 * y - x)[None])
    np.testing.assert_allclose(np.moveaxis(slopes[0, :-1, :, :-1, :-1], 1, -1), np.tile([2, -1, 5], (3, 7, 7, 1)))


def test_twelve_maps_reproduce_an_affine_field():
    model = AffineMotion.on_grid((1, 10, 12, 12), (2, 4, 4))
    maps = np.zeros(model.ishape, np.float32)
    centres = 2 * (np.arange(maps.shape[-3]) - maps.shape[-3] // 2)
    maps[0, 2, 0], maps[0, 2, 1], maps[0, 0, 0] = 0.1 * centres[:, None, None], 0.2, 2
    dz, dy, dx = model(maps)[0]
    np.testing.assert_allclose(dx.T, np.broadcast_to(0.1 * np.arange(-5, 5), dx.T.shape), atol=1e-5)
    np.testing.assert_allclose([dz - 2, dy], 0, atol=1e-5)


def test_a_frame_of_the_flow_is_never_seen_half_written():
    random, model = np.random.default_rng(0), AffineMotion.on_grid((1, 256, 256), (8, 8))
    flow, maps = Flow(model, white(random, 1, 256, 256)), sample(random, model.ishape, np.float32)
    expected = flow(maps)
    out = expected.copy()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [flow.forward_part(maps, out, slice(0, 1)) for _ in range(300)])
        while not writing.done():
            assert np.array_equal(out, expected)
        writing.result()
