"""Three-storey shear frame with yielding storeys and P-delta, shaken by one record (OpenSeesPy)."""

import numpy as np
import openseespy.opensees as ops

G, HEIGHT, DT, STEPS = 9.81, 3.5, 0.025, 320
COLLAPSE = 0.08  # the analysis stops at this drift ratio


def _record():
    """Eight seconds of filtered noise with a peak of 1, the same at each call."""
    t = np.arange(STEPS) * DT
    w = np.linspace(1.5, 50, 120)
    r = w / 12.0
    power = (1 + 1.44 * r**2) / ((1 - r**2) ** 2 + 1.44 * r**2)
    phase = np.random.RandomState(7).uniform(0, 2 * np.pi, w.size)
    a = (np.sqrt(power) * np.cos(np.outer(t, w) + phase)).sum(axis=1)
    a *= np.minimum(t / 1.5, 1) ** 2 * np.exp(-0.6 * np.maximum(t - 5, 0))
    return (a / np.abs(a).max()).tolist()


RECORD = _record()


def shake(pga, mass, stiffness, strength, ground_storey, hardening, damping):
    """Peak storey drift in per cent, and the first period in seconds."""
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for i, (k, v) in enumerate([(1.0, ground_storey), (0.9, 0.85), (0.7, 0.6)], 1):
        ops.node(i, 0.0, "-mass", float(mass))
        ops.uniaxialMaterial("Steel01", i, float(strength * v), float(stiffness * k), float(hardening))
        ops.uniaxialMaterial("Elastic", 10 + i, -float((4 - i) * mass * G / HEIGHT))
        ops.uniaxialMaterial("Parallel", 20 + i, i, 10 + i)
        ops.element("zeroLength", i, i - 1, i, "-mat", 20 + i, "-dir", 1, "-doRayleigh", 1)
    w1, w2 = np.sqrt(ops.eigen(2))
    ops.rayleigh(float(2 * damping * w1 * w2 / (w1 + w2)), 0.0, float(2 * damping / (w1 + w2)), 0.0)
    ops.timeSeries("Path", 1, "-dt", DT, "-values", *RECORD, "-factor", float(pga * G))
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.test("NormDispIncr", 1e-8, 20)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    peak = 0.0
    for step in range(STEPS):
        if ops.analyze(1, DT) != 0:
            raise RuntimeError(f"Newton did not converge at step {step}")
        a, b, c = ops.nodeDisp(1, 1), ops.nodeDisp(2, 1), ops.nodeDisp(3, 1)
        peak = max(peak, abs(a), abs(b - a), abs(c - b))
        if peak > COLLAPSE * HEIGHT:
            return 100 * COLLAPSE, 2 * np.pi / w1
    return 100 * peak / HEIGHT, 2 * np.pi / w1
