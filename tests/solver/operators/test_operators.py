"""Every operator has an exact adjoint, and agrees with a few lines of numpy or with stock sigpy."""

import numpy as np
import pytest
import pywt
import sigpy
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal.model.tracking import block_tracks
from mcjpdal.numerics.parallel import threads
from mcjpdal.operators.base import Operator, Stock
from mcjpdal.operators.blocks import BlockComponents
from mcjpdal.operators.cartesian import CartesianEncoding
from mcjpdal.operators.flow import AffineMotion, Flow
from mcjpdal.operators.gradient import Gradient, SpaceTimeGradient
from mcjpdal.operators.nonuniform import NonuniformEncoding
from mcjpdal.operators.temporal import TemporalFourier
from mcjpdal.operators.warp import WarpedDifference
from mcjpdal.operators.wavelet import Wavelet
from mcjpdal.operators.windows import WindowAverage, WindowedFlow
from scans import fft, white

shapes = st.tuples(st.integers(1, 5), st.integers(8, 21), st.integers(8, 21))
seeds = st.integers(0, 1000)


def motion(random, shape, size=3):
    return random.normal(0, size, (shape[0], 2, *shape[1:])).astype(np.float32)


def rows(random, shape):
    return random.integers(shape[1], size=(shape[0], 5)) - shape[1] // 2


def blocks(random, shape):
    operator = BlockComponents(shape, block_tracks(motion(random, shape), (3, 5)))
    operator.learn(white(random, *shape))
    return operator


def slopes(random, shape):
    return white(random, shape[0], 2, *shape[1:])


OPERATORS = {
    "cartesian": lambda r, s: CartesianEncoding(white(r, 3, *s[1:]), rows(r, s)),
    "cartesian with readout": lambda r, s: CartesianEncoding(white(r, 3, *s[1:]), rows(r, s), True),
    "nonuniform": lambda r, s: NonuniformEncoding(white(r, 3, *s[1:]), r.uniform(-0.5, 0.5, (s[0], 50, 2))),
    "gradient": lambda r, s: Gradient(s),
    "real gradient": lambda r, s: Gradient(s, np.float32),
    "space-time gradient": lambda r, s: SpaceTimeGradient(s, r.random() < 0.5),
    "warp": lambda r, s: WarpedDifference(motion(r, s), r.random() < 0.5, int(r.choice([-1, 1]))),
    "blocks": blocks,
    "affine motion": lambda r, s: AffineMotion.on_grid(s, (4, 5.5)),
    "flow": lambda r, s: Flow(AffineMotion.on_grid(s, (4, 5.5)), slopes(r, s)),
    "window average": lambda r, s: WindowAverage(AffineMotion.on_grid(s, (4, 4))),
    "windowed flow": lambda r, s: WindowedFlow(WindowAverage(AffineMotion.on_grid(s, (4, 4))), slopes(r, s)),
    "temporal Fourier": lambda r, s: TemporalFourier(s, -1),
    "wavelet": lambda r, s: Wavelet(s),
    "stock": lambda r, s: Stock(sigpy.linop.FiniteDifference(s)),
}


def sample(random, shape, dtype):
    values = white(random, *shape)
    return values if dtype is np.complex64 else values.real.copy()


def test_every_operator_is_listed():
    listed = {type(make(np.random.default_rng(0), (2, 8, 8))) for make in OPERATORS.values()}
    assert listed == set(Operator.__subclasses__())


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
    np.testing.assert_allclose(CartesianEncoding(maps, lines, True)(x), expected, atol=1e-4)


@given(shapes, seeds)
def test_nonuniform_encoding_is_the_direct_sum(shape, seed):
    random = np.random.default_rng(seed)
    maps, points, x = white(random, 2, *shape[1:]), random.uniform(-0.5, 0.5, (shape[0], 50, 2)), white(random, *shape)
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


@given(shapes, seeds)
def test_warp_is_cubic_convolution(shape, seed):
    random = np.random.default_rng(seed)
    x, d = white(random, *shape), motion(random, shape)

    def keys(positions, n):
        s = abs(np.clip(positions, 0, n - 1)[..., None] - np.arange(n))
        return np.where(s < 1, 1.25 * s**3 - 2.25 * s**2 + 1, -0.75 * (s**3 - 5 * s**2 + 8 * s - 4) * (s < 2))

    along_y, along_x = (keys(np.indices(shape[1:])[axis] - d[:, axis], n) for axis, n in enumerate(shape[1:]))
    expected = x - np.einsum("tyxi,tyxj,tij->tyx", along_y, along_x, np.roll(x, 1, axis=0))
    np.testing.assert_allclose(WarpedDifference(d, cyclic=True)(x), expected, atol=1e-4)
    expected[0] = 0
    np.testing.assert_allclose(WarpedDifference(d, cyclic=False)(x), expected, atol=1e-4)


@given(shapes, seeds)
def test_block_variances_are_the_squared_singular_values(shape, seed):
    random = np.random.default_rng(seed)
    x, tracks = white(random, *shape), block_tracks(motion(random, shape), (2, 6))
    operator = BlockComponents(shape, tracks)
    variances, patches = (
        operator.learn(x),
        np.array([[x[t, y : y + 8, c : c + 8] for t, y, c in one] for one in tracks]),
    )
    for index, part in enumerate((np.real, np.imag)):
        values = np.linalg.svd(part(patches).reshape(*tracks.shape[:2], 64), compute_uv=False)[:, ::-1]
        np.testing.assert_allclose(variances[..., index], values**2 / 64, rtol=1e-3)
        np.testing.assert_allclose(np.mean(part(operator(x)) ** 2, axis=(2, 3)), values**2 / 64, rtol=1e-3)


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
    np.testing.assert_allclose(Flow(model, slope)(maps), np.sum(slope * model(maps), axis=1), atol=1e-5)
    shifts, average = np.zeros_like(maps), WindowAverage(model)
    shifts[:, 0, 0] = 2
    np.testing.assert_allclose(WindowedFlow(average, slope)(shifts), average(2 * slope[:, 0]), atol=1e-5)


def test_wavelet_is_pywavelets():
    x = white(np.random.default_rng(0), 2, 32, 40)
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(x, "db2", "periodization", 3), axes=(-2, -1))
    np.testing.assert_allclose(Wavelet(x.shape)(x), expected, atol=1e-5)


def test_temporal_fourier_is_sigpys():
    x = white(np.random.default_rng(0), 5, 8, 9)
    np.testing.assert_allclose(TemporalFourier(x.shape)(x), sigpy.fft(x, axes=[0], center=False), atol=1e-5)
