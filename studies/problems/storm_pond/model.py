"""Two catchments, a sewer and a detention pond under a design storm (EPA SWMM 5 through pyswmm's toolkit)."""

import os
import tempfile

from swmm.toolkit import solver
from swmm.toolkit.shared_enum import ObjectType

SHAPE = [
    0.03,
    0.04,
    0.06,
    0.10,
    0.24,
    0.20,
    0.11,
    0.07,
    0.05,
    0.04,
    0.03,
    0.03,
]  # of the depth, each 5 minutes
DECK = """[OPTIONS]
FLOW_UNITS CMS
INFILTRATION GREEN_AMPT
FLOW_ROUTING DYNWAVE
START_DATE 06/01/2025
START_TIME 00:00:00
END_DATE 06/01/2025
END_TIME 02:00:00
REPORT_STEP 00:30:00
WET_STEP 00:01:00
DRY_STEP 00:05:00
ROUTING_STEP 15
VARIABLE_STEP 0.75
THREADS 1
[RAINGAGES]
gauge VOLUME 0:05 1.0 TIMESERIES storm
[SUBCATCHMENTS]
upper gauge m1 6 {paved} 250 1.5 0
lower gauge m2 4 {paved} 200 1.0 0
[SUBAREAS]
upper 0.014 0.2 1.5 5 25 OUTLET
lower 0.014 0.2 1.5 5 25 OUTLET
[INFILTRATION]
upper 110 {ksat} {deficit}
lower 110 {ksat} {deficit}
[JUNCTIONS]
m1 13.0 2.5 0 0 0
m2 11.8 2.6 0 0 0
[OUTFALLS]
river 9.0 FREE NO
[STORAGE]
pond 10.0 2.2 0 FUNCTIONAL 0 0 {area} 0 0
[CONDUITS]
p1 m1 m2 150 {manning} 0 0
p2 m2 pond 150 {manning} 0 0.6
[ORIFICES]
outlet pond river SIDE 0 {discharge} NO 0
[XSECTIONS]
p1 CIRCULAR 0.9 0 0 0 1
p2 CIRCULAR 1.05 0 0 0 1
outlet CIRCULAR 0.4 0 0 0
[TIMESERIES]
{storm}
"""


def flood(rain, paved, ksat, deficit, manning, area, discharge):
    """The volume that floods from all nodes, in m3."""
    storm = "\n".join(f"storm 0:{5 * i:02d} {rain * share:.6f}" for i, share in enumerate(SHAPE))
    with tempfile.TemporaryDirectory() as folder:
        inp, rpt, out = (os.path.join(folder, "run." + e) for e in ("inp", "rpt", "out"))
        with open(inp, "w") as file:
            file.write(
                DECK.format(
                    paved=paved,
                    ksat=ksat,
                    deficit=deficit,
                    manning=manning,
                    area=area,
                    discharge=discharge,
                    storm=storm,
                )
            )
        solver.swmm_open(inp, rpt, out)
        try:
            solver.swmm_start(False)
            while solver.swmm_stride(3600) > 0:
                pass
            volume = sum(
                solver.node_get_stats(i).volFlooded for i in range(solver.project_get_count(ObjectType.NODE))
            )
            solver.swmm_end()
        finally:
            solver.swmm_close()
    return volume
