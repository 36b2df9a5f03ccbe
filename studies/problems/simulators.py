"""Small numerical models that behave as solvers do. Each takes an (n, d) array."""

import numpy as np
from numpy import ndarray as Array


def arch(x: Array) -> Array:
    """The sag of a shallow two-bar arch on a spring, loaded in steps. It snaps through at a limit load."""
    load, stiffness, rise, spring = x.T
    sag, is_reached, before = 3.2 * rise, np.zeros(len(x), bool), np.zeros(len(x))
    for k in range(1, 161):
        trial = rise * k / 50
        force = stiffness * trial * (trial - rise) * (trial - 2 * rise) / 2 + spring * trial
        new = ~is_reached & (force >= load)
        sag[new] = (trial - rise / 50 * (force - load) / (force - before + 1e-300))[new]
        is_reached, before = is_reached | new, force
    return sag


def remeshed(x: Array) -> Array:
    """A plate's hot-spot stress, with the 2% jitter that remeshing gives."""
    load, width, thickness, hole, offset = x.T
    ratio = hole / width
    factor = (3 - 3.14 * ratio + 3.667 * ratio**2) * (1 + 3 * np.abs(offset) / width)
    jitter = np.sin(1e3 * (width + 7 * hole + 13 * offset + 17 * thickness)) * 437 % 1 - 0.5
    return load / ((width - hole) * thickness) * factor * (1 + 0.02 * 12**0.5 * jitter)


def seismic(x: Array) -> Array:
    """The peak drift of a bilinear oscillator under one ground motion."""
    step, w = 0.02, np.linspace(2, 40, 60)
    t, phases = np.arange(500) * step, np.random.default_rng(4).uniform(0, 2 * np.pi, 60)
    ground = (np.sin(np.outer(t, w) + phases) @ (1 / np.hypot(1, (w / 15) ** 2))) * t**2 * np.exp(-0.8 * t)
    mass, stiffness, strength, damping, hardening, intensity = np.array(x.T)
    u, v, plastic, peak = np.zeros((4, len(x)))
    viscous, limit = 2 * damping * np.sqrt(stiffness / mass), (1 - hardening) * strength
    for a in ground / np.abs(ground).max():
        v += step * (-a * intensity - viscous * v - (hardening * stiffness * u + plastic) / mass)
        plastic = np.clip(plastic + (1 - hardening) * stiffness * v * step, -limit, limit)
        u += v * step
        np.maximum(peak, np.abs(u), out=peak)
    return peak


def slope(x: Array) -> Array:
    """A slope in clay whose strength varies with depth: the least factor of safety, and a vane test."""
    depth = (np.arange(50) + 0.5) / 50
    values, vectors = np.linalg.eigh(np.exp(-np.abs(depth[:, None] - depth) / 0.4))
    modes = vectors[:, ::-1][:, :15] * np.sqrt(values[::-1][:15])
    strength = (12 + 48 * depth) * np.exp(0.25 * x[:, 1:] @ (modes * np.sign(modes[0])).T)
    return np.column_stack([(strength / (x[:, :1] * 4 * depth * 0.433)).min(axis=1), strength[:, 39]])


def pipe(x: Array) -> Array:
    """The head lost in a main, by Colebrook's iteration, stopped within 1% and printed to 0.1 m."""
    flow, diameter, roughness, length, viscosity = x.T
    speed = flow / (np.pi * diameter**2 / 4)
    root, going = np.full(len(x), 5.0), np.ones(len(x), bool)
    for _ in range(40):
        target = -2 * np.log10(roughness / diameter / 3.7 + 2.51 * root * viscosity / (speed * diameter))
        root = np.where(going, root + 0.5 * (target - root), root)
        going &= np.abs(target - root) > 0.01 * root
    return np.round(length / diameter * speed**2 / (2 * 9.81) / root**2, 1)


def consolidation(x: Array) -> Array:
    """A settlement whose modulus depends on it, by a relaxed iteration, printed to two digits."""
    load, modulus, depth, stiffening = x.T
    s, going = np.zeros(len(x)), np.ones(len(x), bool)
    for _ in range(60):
        step = 0.4 * (load * depth / (modulus * (1 + stiffening * s)) - s)
        s = np.where(going, s + step, s)
        going &= np.abs(step) > 0.015 * s
    unit = 10 ** (np.floor(np.log10(1000 * s)) - 1)
    return np.round(1000 * s / unit) * unit


def radiator(x: Array) -> Array:
    """A panel's temperature under radiation and convection, iterated to 1 K and printed in whole degrees."""
    power, area, emissivity, film, ambient, contact = x.T
    t, going = ambient + 10, np.ones(len(x), bool)
    for _ in range(80):
        conductance = film + 5.67e-8 * emissivity * (t**2 + ambient**2) * (t + ambient)
        step = 0.5 * (ambient + power / (area * conductance) - t)
        t = np.where(going, t + step, t)
        going &= np.abs(step) > 1
    return np.round(t + power * contact - 273.15)


def absorber(x: Array) -> Array:
    """The peak response of a floor with a tuned damper, over 120 frequencies."""
    stiffness, mass, damping, tuning, damper, force = x.T
    peak = np.zeros(len(x))
    for w in np.linspace(0.6, 1.4, 120):
        link = 0.04 * tuning + 1j * w * 0.08 * damper
        floor = stiffness - mass * w**2 + 2j * damping * w + link - link**2 / (link - 0.04 * w**2)
        np.maximum(peak, force / np.abs(floor), out=peak)
    return peak


def rotor(x: Array) -> Array:
    """The peak whirl of an unbalanced rotor over 40 speeds, which fall beside the resonance by chance."""
    stiffness, mass, damping, unbalance, bearing = x.T
    spring, peak = 1 / (1 / stiffness + 1 / bearing), np.zeros(len(x))
    for w in np.linspace(0.4, 1.4, 40):
        np.maximum(peak, unbalance * w**2 / np.abs(spring - mass * w**2 + 2j * damping * w), out=peak)
    return peak


def mount(x: Array) -> Array:
    """The peak force that a machine on a two-stage mount transmits, over 90 frequencies."""
    upper, lower, machine, raft, loss, force = x.T
    k1, k2, peak = upper * (1 + 1j * loss), lower * (1 + 1j * loss), np.zeros(len(x))
    for w in np.geomspace(0.3, 3, 90):
        determinant = (k1 - machine * w**2) * (k1 + k2 - raft * w**2) - k1**2
        np.maximum(peak, force * w * np.abs(k1 * k2 / determinant), out=peak)
    return peak


def girder(x: Array) -> Array:
    """The deflection of a beam of 30 segments, each with its own stiffness, under 10 loads."""
    at, loads = (np.arange(30) + 0.5) / 30, (np.arange(10) + 0.5) / 10
    moments = x[:, 30:] @ (np.minimum(at, loads[:, None]) * (1 - np.maximum(at, loads[:, None])))
    return np.mean(moments * np.minimum(at, 1 - at) / x[:, :30], axis=1)


def seepage(x: Array) -> Array:
    """The head in an aquifer with recharge, whose log conductivity has 39 modes."""
    at, k = (np.arange(64) + 0.5) / 64, np.arange(1, 40)
    resistance = np.exp(-x[:, 1:] @ (0.35 / k[:, None] * np.cos(np.pi * np.outer(k - 1, at))))
    divide = resistance @ at / resistance.sum(axis=1)
    return x[:, 0] * np.sum(resistance[:, :26] * (divide[:, None] - at[:26]), axis=1) / 64


def tower(x: Array) -> Array:
    """The sway of 20 storeys, each with its own stiffness and wind, amplified by their weight."""
    shear = np.cumsum((x[:, 20:] * np.linspace(0.5, 1.5, 20))[:, ::-1], axis=1)[:, ::-1]
    return np.sum(shear / (x[:, :20] * np.linspace(30, 10, 20) - np.linspace(3, 0.15, 20)), axis=1)


def hanger(x: Array) -> Array:
    """The twin of the example hanger.inp. Its force is piecewise linear in the drop, so it has an inverse."""
    load, side, modulus, *strengths = (column[:, None] for column in x.T)
    rods = list(zip((side**2, 400.0), (1000.0, 2000.0), strengths, strict=True))
    kinks = [0 * load, 0 * load + 12, 0 * load + 112, *(length * fy / modulus for _, length, fy in rods)]
    drops = np.sort(np.hstack(kinks))
    forces = 2e4 * np.maximum(drops - 12, 0)
    for area, length, fy in rods:
        tangent, strain = 1 / (1 / modulus + 0.3 / (900 - fy)), drops / length
        forces += area * np.minimum(modulus * strain, fy + tangent * (strain - fy / modulus))
    reached = np.clip((load - forces[:, :-1]) / np.diff(forces), 0, 1)
    return np.sum(reached * np.diff(drops), axis=1)
