"""A small volume that moves along z, and MRD scans of it, made with numpy alone."""

import numpy as np

from scans import NOISE, Scan, coil_maps, fft, header, line, noise_lines, white

NZ, N, SLICE_MM, COILS = 12, 24, 4, 4
MAPS = coil_maps(COILS, N, N)[:, None] * np.exp(np.outer([-1, 1, -1, 1], np.linspace(-0.6, 0.6, NZ)))[..., None, None]
MAPS = MAPS / np.linalg.norm(MAPS, axis=0)
BLOBS = np.random.default_rng(3).uniform((-2.5, -7, -7), (2.5, 7, 7), (14, 3))


def body(*shifts):
    """[frame, z, y, x], each moved by so many slices."""
    z, y, x = np.ogrid[-NZ // 2 : NZ // 2, -N // 2 : N // 2, -N // 2 : N // 2]
    return np.array(
        [
            0.4 * np.exp(-((((z - shift) / 4) ** 2 + (y / 9) ** 2 + (x / 10) ** 2) ** 3))
            + sum(0.5 * np.exp(-((z - shift - a) ** 2 + (y - b) ** 2 + (x - c) ** 2) / 2.5) for a, b, c in BLOBS)
            for shift in shifts
        ]
    )


def spokes(volume, numbers):
    """[coil, kz, spoke, sample] by the direct sum, and the trajectory [spoke, sample, (ky, kx)]."""
    angles = np.radians(111.246) * np.asarray(numbers)[:, None]
    points = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * (np.arange(-N, N) / (2 * N))[:, None]
    waves = np.exp(-2j * np.pi * points @ (np.indices((N, N)).reshape(2, -1) - N // 2)) / N
    return np.tensordot(fft(MAPS * volume, (1,)).reshape(COILS, NZ, -1), waves, (2, 2)), points


def as_scan(lines, step_ms=10, **details):
    xml = header((N, N), (N, N), **details).replace("<z>1</z>", f"<z>{NZ}</z>")
    for number, one in enumerate(lines):
        one.scan_counter, one.acquisition_time_stamp = number, 1000 + round(number * step_ms / 2.5)
    lines[-1].set_flag(25)
    return Scan(xml.replace("<z>8</z>", f"<z>{NZ * SLICE_MM}</z>"), lines, noise_lines(COILS))


def slab(volumes, masks, counted=True, **details):
    """`masks` are [frame, kz, ky]."""
    kspace = fft(MAPS * volumes[:, None], (2, 3, 4))
    kspace += NOISE * white(np.random.default_rng(0), *kspace.shape)
    lines = [
        line(kspace[t, :, z, y], repetition=t * counted, kspace_encode_step_1=y, kspace_encode_step_2=z)
        for t, z, y in np.argwhere(masks)
    ]
    return as_scan(lines, **details)


def stars(volumes, count, counted=True, has=lambda spoke, z: True, **details):
    """So many spokes of each volume, each with the partitions that it `has`."""
    random, lines = np.random.default_rng(0), []
    for t, volume in enumerate(volumes):
        samples, points = spokes(volume, t * count + np.arange(count))
        samples += NOISE * white(random, *samples.shape)
        for spoke, z in np.ndindex(count, NZ):
            counters = {"kspace_encode_step_1": t * count + spoke, "kspace_encode_step_2": z, "repetition": t * counted}
            if has(t * count + spoke, z):
                lines.append(line(samples[:, z, spoke], trajectory=points[spoke, :, ::-1], **counters))
    return as_scan(lines, trajectory="radial", **details)


def breaths(times_ms):
    """From 0 to about 1, with a rest at expiration, and a breath every 3 s."""
    return np.sin(np.pi * times_ms / 3000) ** 4 * (1 + 0.1 * np.cos(times_ms // 3000 * 2.0))
