import meshio
import numpy as np
import pytest
from support import load_study, write

import otvoi
from otvoi.problem.meshes import vertex_weights

X = np.array([0, 0.1, 0.2, 0.5, 2, 4])  # graded
NODES = np.array([(x, y, 0.0) for y in (0, 1) for x in X])
QUADS = np.array([(k, k + 1, k + 7, k + 6) for k in range(5)])
DECK = "\n".join(
    [
        "*Heading\n*NODE, NSET=all",
        *(f"{10 * k + 10}, {x}, {y}" for k, (x, y, _) in enumerate(NODES)),
        "*ELEMENT, type=CPE4R, ELSET=soil",
        *(", ".join(map(str, [k + 1, *(10 * quad + 10)])) for k, quad in enumerate(QUADS)),
        "*STEP\n*NODE PRINT, NSET=all\nU\n",
    ]
)


def field(file, scale="2", more=""):
    return load_study(f"""
        [fields.soil]
        points = "{file}"
        covariance = {{ model = "ExponentialModel", scale = {scale} }}
        {more}
        [actions]
        keep = "mean(soil)"
        fix = 0
    """).inputs.soil.field


@pytest.mark.parametrize("file", ["m.vtu", "m.vtk", "m.msh", "m.inp", "m.bdf", "m.mesh"])
def test_a_flat_mesh_is_a_plane_and_its_cells_weight_it(file):
    if file == "m.inp":
        write(DECK, file)
    else:
        meshio.write(file, meshio.Mesh(NODES, [("quad", QUADS)]), "gmsh" if file == "m.msh" else None)
    soil = field(file)
    assert soil.points == pytest.approx(NODES[:, :2])
    weights = np.array(soil.mesh.computeWeights())
    assert weights.sum() == pytest.approx(4) and weights @ soil.points[:, 0] == pytest.approx(4 * 2)


def test_three_scales_keep_a_flat_mesh_in_space_and_a_section_keeps_its_names():
    meshio.write("m.vtu", meshio.Mesh(NODES[:, [0, 2, 1]], [("quad", QUADS), ("line", QUADS[:, :2])]))
    assert sum(field("m.vtu", "[1, 2, 3]").mesh.computeWeights()) == pytest.approx(4)
    write("x,y,z,su\n4,0,1,30\n", "site.csv")
    readings = 'readings = { table = "site.csv", value = "su", noise_sd = 0 }'
    assert field("m.vtu", "[0.01, 0.01]", f'mean = "27 * z"\n{readings}').centre[[0, 6, 11]] == pytest.approx(
        [0, 27, 30]
    )


@pytest.mark.parametrize(
    ("kind", "nodes", "volume"),
    [("hexahedron", range(8), 1), ("wedge", [0, 1, 2, 4, 5, 6], 1 / 2), ("pyramid", range(5), 1 / 3)],
)
def test_simplices_fill_a_solid_cell(kind, nodes, volume):
    cube = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
    meshio.write("m.vtu", meshio.Mesh(cube, [(kind, [list(nodes)])]))
    assert sum(vertex_weights(field("m.vtu").mesh)) == pytest.approx(volume)


def test_the_nodes_between_corners_have_their_variance():
    nodes = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
    meshio.write("m.vtu", meshio.Mesh(nodes, [("triangle6", [list(range(6))])]))
    assert np.sum(field("m.vtu", more="modes = 6").shapes ** 2, axis=1) == pytest.approx(np.ones(6))


@pytest.mark.parametrize("file", ["nodes.dat", "nodes.inp", "nodes.node"])
def test_a_table_stays_a_table_whatever_its_name(file):
    write("x y z\n0 0 0\n1 0 0\n1 2 0\n", file)
    assert field(file).points.shape == (3, 3) and field(file, "[1, 2]").points.shape == (3, 2)


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("m.vtu", "<VTKFile type=", "cannot be read"),
        ("m.msh", "", "cannot be read"),
        ("m.cdb", "NBLOCK,6,SOLID\n", "does not know its format"),
        ("m.inp", DECK.replace("CPE4R", "U7"), "U7"),
        ("m.inp", DECK + "*Node\n200, 1, 1\n", "several"),
    ],
)
def test_a_mesh_that_cannot_be_read_is_located(file, text, cause, capsys):
    write(text, file)
    with pytest.raises(otvoi.StudyError, match=f"fields.soil: points: {file}: .*{cause}"):
        field(file)
    assert capsys.readouterr() == ("", "")
