"""Saved solutions, and pictures of them."""

import csv
import json

import numpy as np
import pytest
from sympy import Symbol
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import codegen
from codegen import Box, Linear, ProblemError
from tests.support import EXAMPLES, LINE, ROOT, built, example, run, x, y, z


def test_npz_holds_what_the_format_says_and_loads_whole(tmp_path):
    solution = example("pucci_disc").solve(n=20, save=tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz", allow_pickle=False) as saved:
        assert json.loads(str(saved["meta"]))["format"] == 1
        assert np.isnan(saved["u"][0, 0]) and saved["f"].shape == (21, 21)
        np.testing.assert_allclose(saved["axis1"], np.linspace(-1, 1, 21), atol=1e-15)
    np.testing.assert_equal(vars(codegen.load(tmp_path / "u.npz")), vars(solution))


def test_file_of_format_1_still_opens():
    saved = codegen.load(ROOT / "tests" / "saved" / "format_1.npz")
    assert saved.converged and saved.error == pytest.approx(9.874526e-2, rel=1e-3)
    assert np.abs(saved.u - saved.exact).max() == saved.error and set(saved.policy) == {
        "alpha",
        "beta",
    }


@pytest.mark.parametrize("name", ["isaacs_2d", "annulus"])
def test_restart_on_another_grid(name, tmp_path):
    example(name).solve(n=50, save=tmp_path / "u.npz")
    restarted = example(name).solve(n=77, initial=codegen.load(tmp_path / "u.npz"))
    assert {step.h for step in restarted.history} == {2 / 77}
    assert np.nanmax(np.abs(restarted.u - example(name).solve(n=77).u)) < 3e-8


def test_no_flipped_bit_loads_another_solution(tmp_path):
    saved = example("paper_2").solve(n=700, save=(path := tmp_path / "u.npz"))
    data, refused = path.read_bytes(), 0
    # The first array's headers, and the directory at the end.
    for place in [*range(190), *range(data.index(b"PK\x01\x02"), len(data))]:
        for bit in (place % 8, (place + 3) % 8):
            path.write_bytes(data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :])
            try:
                loaded = codegen.load(path)
            except ProblemError as error:
                refused += "damaged" in str(error)
                continue
            for name in ("u", "f", "exact"):
                assert getattr(loaded, name).tobytes() == getattr(saved, name).tobytes()
    assert refused > 400


def test_files_that_cannot_be_loaded(tmp_path):
    path = tmp_path / "u.npz"
    example("paper_2").solve(n=8, save=path)
    for damaged in (path.read_bytes()[:500], b"", b"text"):
        path.write_bytes(damaged)
        with pytest.raises(ProblemError, match="damaged"):
            codegen.load(path)
    np.savez(path, meta=json.dumps({"format": 2}))
    with pytest.raises(ProblemError, match="Upgrade"):
        codegen.load(path)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vti_as_vtk_reads_it(dimension, tmp_path):
    sides = dict(list({x: (1, 2), y: (0, 0.75), z: (-2, -0.5)}.items())[:dimension])
    exact = sum(10**k * axis for k, axis in enumerate(sides))
    built(Box(sides), Linear(1), exact=exact).solve(0.25, eps=1e-12, save=tmp_path / "u.vti")
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "u.vti"))
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(k) for k in range(image.GetNumberOfPoints())])
    assert image.GetDimensions() == (5, 4, 7)[:dimension] + (1,) * (3 - dimension)
    np.testing.assert_allclose(
        vtk_to_numpy(image.GetPointData().GetArray("u")), points @ [1, 10, 100], atol=1e-5
    )


def test_csv_has_the_nodes_of_the_domain_in_full_precision(tmp_path):
    solution = example("annulus").solve(n=20, save=tmp_path / "u.csv")
    with (tmp_path / "u.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["u"]) for row in rows] == solution.u[~np.isnan(solution.u)].tolist()
    assert all(0.159 < float(row["x"]) ** 2 + float(row["y"]) ** 2 < 1.001 for row in rows)
    example("annulus").solve(n=20, steps=1, save=tmp_path / "u.csv")
    assert (tmp_path / "u.csv").read_text().startswith("x,y,u_not_converged,")


def test_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def run_out_of_space(file, _):
        file.write(b"half")
        raise OSError("No space left on device")

    solution, path = example("paper_2").solve(n=8), tmp_path / "u.npz"
    path.write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", run_out_of_space)
    with pytest.raises(OSError, match="No space"):
        solution.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_picture_ignores_usetex(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    done = run(tmp_path, EXAMPLES / "paper_2.py", "--plot", "u.png")
    assert done.status == 0 and "converged" in done.out and (tmp_path / "u.png").exists()


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_pictures_show_the_data(tmp_path):
    solution = example("two_phase_2d").solve(n=32)
    figure = solution.plot(tmp_path / "u.svg")
    assert titles(figure) == ["u", "policy: alpha"] and legend(figure.axes[0]) == ["u = 0"]
    assert titles(solution.plot(history=True))[-1] == "largest residual"
    assert np.array_equal(figure.axes[0].images[0].get_array(), solution.u.T)
    line = example("paper_3").solve(n=50).plot()
    assert line.axes[0].lines[-1].get_xdata() == pytest.approx([1], abs=0.01)  # the zero of log x
    assert "u − exact, at y = 0" in titles(example("isaacs_3d").solve(n=8).plot())
    stopped = example("paper_3").solve(steps=0).plot(tmp_path / "u.pdf")
    assert "NOT CONVERGED" in stopped.get_suptitle() and "largest residual" in titles(stopped)


def test_picture_marks_the_dead_core():
    solution = example("dead_core").solve(n=64)
    axes = solution.plot().axes[0]
    assert legend(axes) == ["|u| < 1e-06"]
    (edge,) = axes.collections[-1].get_paths()
    assert edge.contains_point((0, 0)) and solution.at(*edge.vertices.T).max() < 1e-3


def test_exercise_boundary_is_kept_for_each_frame_and_drawn(tmp_path):
    solution = example("american_put").solve(n=300, save=tmp_path / "u.npz")
    prices, contact = solution.axes[0], codegen.load(tmp_path / "u.npz").contact_frames
    assert np.array_equal(contact[-1], solution.contact)
    is_exercised = np.isclose(solution.frames, 100 - prices, rtol=0, atol=1e-9)
    inside = (prices > 0) & (prices < 99)
    assert np.array_equal(contact[:, inside] == -1, is_exercised[:, inside])
    boundary = [prices[inside & (frame == -1)].max() for frame in contact]
    assert boundary == sorted(boundary, reverse=True) and abs(boundary[-1] - 80.9) < 1
    course = next(axes for axes in solution.plot().axes if axes.get_title() == "u over time")
    assert legend(course) == ["u on the lower obstacle"]


def test_contact_with_the_ground_is_marked_and_a_start_from_rest_is_not():
    cable = built(LINE, Linear(1), f=-8, g=1, lower=0).solve().plot()
    assert legend(cable.axes[0]) == ["u", "u on the lower obstacle"]
    heated = built(LINE, Linear(1), f=1, g=0, time={Symbol("t"): (0, 1)}, initial=0).solve().plot()
    assert heated.axes[1].get_title() == "u over time" and not heated.axes[1].get_legend()
