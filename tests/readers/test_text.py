"""The readers of atoms: files as programs and people save them, broken ones, and fuzzed ones."""

import bz2
import gzip
import io
import os
import random

import ase.io
import gsd.hoomd
import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.detection.frames import count_frames, read_sample
from hpcgrain.detection.sheet import Sheet
from hpcgrain.readers.request import Request
from hpcgrain.readers.samples import Atoms

from specimens import lattice, turned

XY = turned(lattice("triangular", 5), 10) * 2.5 + 14
XYZ = np.round(np.c_[XY, 0.2 * np.sin(XY[:, 0]) + 5], 4)
N = len(XYZ)
CELL, CORNER = np.array([[30.0, 0, 0], [-4, 29, 0], [1, 2, 12]]), np.array([-1.0, 0.5, -2])


def rows(form, values=XYZ):
    return "".join(
        form.format(x=x, y=y, z=z, id=at + 1, type=at % 2 + 1) + "\n" for at, (x, y, z) in enumerate(values)
    )


def dump(columns="id type x y z", values=XYZ, step=100):
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{N}\nITEM: BOX BOUNDS xy xz yz pp pp ff\n"
        f"-5 30 -4\n0.5 31.5 1\n-2 10 2\nITEM: ATOMS {columns}\n" + rows("{id} {type} {x} {y} {z}", values)
    )


def data(form, hint=""):
    return (
        f"A title\n\n{N} atoms\n2 atom types\n\n"
        "-1 29 xlo xhi\n0.5 29.5 ylo yhi\n-2 10 zlo zhi\n-4 1 2 xy xz yz\n\n"
        f"Masses\n\n1 10.8\n2 14.0\n\nAtoms{hint}\n\n{rows(form)}\nVelocities\n\n{rows('{id} 0 0 0')}"
    )


def matrix(values):
    np.savetxt(text := io.StringIO(), values, "%.3f")
    return text.getvalue()


LATTICE = 'Lattice="30.0 0 0 -4 29 0 1 2 12" Properties=id:I:1:species:S:1:q:R:1:pos:R:3 pbc="T T F"'
FILES = {
    "plain.xyz": f"{N}\nrelaxed\n" + rows("C {x} {y} {z}"),
    "uncommented.XYZ": f" {N} \n\n" + rows("6 {x} {y} {z}"),
    "titled.xyz": f"My sample\n{N}\n\n" + rows("Si\t{x}\t{y}\t{z}\t0.1"),
    "uncounted.xyz": rows("C {x} {y} {z}"),
    "extended.xyz": f"{N}\n{LATTICE}\n" + rows("{id} B 0.5 {x} {y} {z}"),
    "frames.xyz": "".join(f"{N}\nstep 5\n" + rows("C {x} {y} {z}", values) for values in (XYZ + 1, XYZ)),
    "a.lammpstrj": dump(values=XYZ + 1, step=0) + dump(),
    "unwrapped.dump": dump("id type xu yu zu"),
    "scaled.dump": dump("id type xs ys zs", (XYZ - CORNER) @ np.linalg.inv(CELL)),
    "atomic.data": data("{id} {type} {x} {y} {z}"),
    "images.data": data("{id} {type} {x} {y} {z} 0 -1 0"),
    "charge.data": data("{id} {type} -0.4 {x} {y} {z}"),
    "molecular.data": data("{id} 7 {type} {x} {y} {z} 0 0 0"),
    "full.data": data("{id} 7 {type} 0.0 {x} {y} {z} # note"),
    "sphere.data": data("{id} {type} 1 1 {x} {y} {z}", " # sphere"),
    "named.csv": "x,y,z\n" + rows("{x},{y},{z}"),
    "shuffled.csv": '"ID","Z (nm)","Area","Y (nm)","X (nm)",Note\n' + rows('{id},{z},3.5,{y},{x},"a, b"'),
    "german.csv": "sep=;\nProbe 3;;\n;;\nX;Y;Z\n" + rows("{x};{y};{z}").replace(".", ",") + ";;\n",
    "quoted.csv": "x,y,z\n" + rows('"{x}"|"{y}"|"{z}"').replace(".", ",").replace("|", ","),
    "commas.txt": rows("{x} {y} {z}").replace(".", ","),
    "bare.dat": rows("{id} {type} {x} {y} {z}"),
    "trailing.tsv": "Measured on 3 May 2024\nat 300 K\n \tPosition X\tPosition Y\tPosition Z\n"
    + rows("{id}\t{x}\t{y}\t{z}\t"),
    "numpy.txt": "# x [µm] y [µm] z [µm]\n" + rows("{x:.6e} {y:.6e} {z:.6e}") + "# end\n",
    "fortran.dat": rows("{x:.6E} {y:.6E} {z:.6E}").replace("E", "D") + "done\n",
    "tracked.csv": "frame,z,y,x\n" + rows("0,{z},{y},{x}", XYZ + 1) + rows("1,{z},{y},{x}"),
}
SAVES = {
    "utf-8": str.encode,
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "cp1252 and cr": lambda text: text.replace("\n", "\r").encode("cp1252"),
    "double spaced": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "upper case with no last line end": lambda text: text.replace("µ", "u").upper().rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


def read(path, content, **choices):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sample(path, Request(**choices))


@pytest.mark.parametrize("name", FILES)
def test_a_file_reads_the_same_however_it_is_saved(tmp_path, name):
    for how, save in SAVES.items():
        atoms = read(tmp_path / name, save(FILES[name]))
        assert atoms.positions.shape == XYZ.shape and np.allclose(atoms.positions, XYZ, atol=1e-9), how
        if name.endswith(("dump", "trj", ".data", "extended.xyz")):
            assert np.allclose(atoms.cell, CELL), how
        if name.endswith(("dump", "trj", ".data")):
            assert np.allclose(atoms.corner, CORNER) and atoms.species[:3].tolist() == ["1", "2", "1"], how


def test_frames_and_their_steps(tmp_path):
    atoms = read(path := tmp_path / "a", FILES["a.lammpstrj"], frame=0)
    assert np.allclose(atoms.positions, XYZ + 1) and atoms.pbc == (True, True, False)
    assert (atoms.stamp["step"], read_sample(path, Request()).stamp["step"]) == (0, 100)
    for cut in (FILES["a.lammpstrj"][:-300], FILES["a.lammpstrj"] + dump()[:30]):
        with pytest.raises(InputError, match="--frame -2"):
            read(path, cut)
        assert len(read(path, cut, frame=-2).positions) == N


@pytest.mark.parametrize("cut", [20, 40, 50, 85, 400, 401, -9])
def test_a_frame_that_is_cut_short_leaves_the_others_whole(tmp_path, cut):
    text = dump(step=0) + dump(step=5)[:cut] + dump(step=7) + dump(step=9)
    for frame, step in ((0, 0), (-2, 7), (-1, 9)):
        atoms = read(tmp_path / "a", text, frame=frame)
        assert np.allclose(atoms.positions, XYZ) and atoms.stamp["step"] == step
    if cut > 100:
        with pytest.raises(InputError, match=f"line {N + 10 + dump(step=5)[:cut].count(chr(10))}"):
            read(tmp_path / "a", text, frame=1)


def test_an_xyz_frame_that_is_cut_short(tmp_path):
    text = "".join(FILES["extended.xyz"].splitlines(True)[:20]) + FILES["extended.xyz"]
    assert np.allclose(read(tmp_path / "a.xyz", text).positions, XYZ)


def test_comments_in_a_dump_do_not_shift_its_frames_or_line_numbers(tmp_path):
    lines = (dump(values=XYZ + 1, step=0) + dump()).splitlines()
    for at in (N + 30, N + 18, N + 9, 20, 1, 0):
        lines.insert(at, "# restarted")
    assert np.allclose(read(tmp_path / "a", "\n".join(lines)).positions, XYZ)
    lines[-9] = "1 1 ? 0 0"
    with pytest.raises(InputError, match=f"line {len(lines) - 8} of"):
        read(tmp_path / "a", "\n".join(lines))


def test_columns_x_and_z_keep_their_axes(tmp_path):
    assert np.allclose(read(tmp_path / "a", dump("id type x q z")).positions, XYZ * (1, 0, 1))


def test_columns_in_two_units(tmp_path):
    atoms = read(tmp_path / "a", "x (um),y (nm)\n" + rows("{x},{y}e3"))
    assert np.allclose(atoms.positions, XYZ[:, :2]) and atoms.unit == "µm"


@pytest.mark.parametrize(
    "keys, step",
    [
        ("timestep=2 step=70", 70),
        ("timestep=0.5", None),
        ('sub-step=3 note="step 4"', None),
        ("Timestep: 8", 8),
    ],
)
def test_keys_of_extended_xyz_match_whole_words(tmp_path, keys, step):
    comment = f'{LATTICE} {keys} ref-lattice="1 0 0 0 1 0 0 0 1"'
    atoms = read(tmp_path / "a.xyz", FILES["extended.xyz"].replace(LATTICE, comment))
    assert atoms.stamp.get("step") == step and np.allclose(atoms.cell, CELL)


@pytest.mark.parametrize("frames", [3, 40, 400])
def test_a_trajectory_is_atoms_however_long(frames):
    shaken = XYZ + np.random.default_rng(0).normal(0, 0.1, (frames, N, 3))
    assert np.array_equal(read_sample(shaken, Request()).positions, shaken[-1])


def test_columns_and_rows(tmp_path):
    text = "a b c d\n" + rows("{z} {y} {id} {x}") + "1.5 2.5\n" * 30
    for columns in ("d,b", "4,2"):
        assert np.array_equal(
            read(tmp_path / "a", text, columns=columns, rows=(5, N + 1)).positions, XYZ[3:, :2]
        )
    with pytest.raises(InputError, match="'e'.*a, b, c, d"):
        read(tmp_path / "a", text, columns="e,b")


def test_whole_numbers_can_be_coordinates(tmp_path):
    pixels = np.rint(XYZ * 9).astype(int)
    assert np.array_equal(read(tmp_path / "a", rows("{id},{x},{y}", pixels)).positions, pixels[:, :2])


@pytest.mark.parametrize("name, form", [("a.data", "lammps-data"), ("a.traj", "traj"), ("POSCAR", "vasp")])
def test_files_that_ase_writes(tmp_path, name, form):
    ase.io.write(tmp_path / name, ase.Atoms(f"C{N}", XYZ, cell=CELL, pbc=True), form)
    atoms = read_sample(tmp_path / name, Request())
    assert np.allclose(atoms.positions, XYZ) and np.allclose(atoms.cell, CELL)


def test_gsd(tmp_path):
    with gsd.hoomd.open(path := tmp_path / "a.gsd", "w") as file:
        for step in (10, 20):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [30, 20, 0, 0.1, 0, 0]
            frame.particles.N, frame.particles.position = N, XYZ - step
            file.append(frame)
    atoms = read_sample(path, Request(frame=0))
    assert count_frames(path, Request()) == 2 and atoms.stamp["step"] == 10
    assert np.allclose(atoms.positions, XYZ - 10, atol=1e-5) and np.allclose(atoms.cell[1], [2, 20, 0])


@pytest.mark.parametrize(
    "name", ["named.csv", "bare.dat", "uncounted.xyz", "plain.xyz", "unwrapped.dump", "atomic.data"]
)
@pytest.mark.parametrize("row", [3, 40, -1])
@pytest.mark.parametrize(
    "damage", [lambda line: line[: len(line) // 2], lambda line: line.replace(".", "?", 1)]
)
def test_a_broken_row_is_never_passed_over(tmp_path, name, row, damage):
    lines = FILES[name].splitlines()
    at = [at for at, line in enumerate(lines) if line.count(".") == 3][row]
    lines[at] = damage(lines[at])
    with pytest.raises(InputError, match=f"line {at + 1} of|truncated"):
        read(tmp_path / name, "\n".join(lines))


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.xyz", "99999999999\n\nC 0 0 0\n", "past the limit"),
        ("a.dump", dump().replace(f"\n{N}\n", "\n5000000000\n"), "past the limit"),
        ("a.data", FILES["atomic.data"].replace(f"{N} atoms", "900000000 atoms"), "past the limit"),
        ("a.gz", gzip.compress(b" " * 2**25, 1), "past the limit"),
        ("a.xyz", FILES["plain.xyz"].replace(str(N), str(N - 3), 1), "count"),
        ("a.data", FILES["atomic.data"].replace(str(N), str(N - 3), 1), "count"),
        ("a.dump", dump("id type vx vy vz"), "no coordinates"),
        ("a.csv", FILES["german.csv"].replace("\n;;\n", "\n") + "1.234,5;2,5;3,5\n", "1.234,5"),
        ("a.gz", gzip.compress(FILES["plain.xyz"].encode())[:400], "truncated"),
        ("a.csv", FILES["named.csv"].replace(str(XYZ[0, 0]), "#DIV/0!", 1), "line 2 of"),
        ("a.bin", bytes(range(256)) * 9, "binary"),
        ("a.txt", "Dear reader,\nno numbers here.\n", "no rows of numbers"),
        ("a.txt", "\n \n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_bad_files_are_refused_with_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, content)


WORDS = [
    "",
    " ",
    "\n",
    "-",
    "nan",
    "1e999",
    "-1",
    "0",
    "9" * 25,
    '"',
    "#",
    ",",
    ";",
    "é",
    "²",
    "ITEM:",
    "x",
    "=",
]
GRID = np.random.default_rng(0).normal(size=(20, 20))
SEEDS = FILES | {"m.txt": matrix(GRID), "a.n": "20 20 0.8 0.8\n" + matrix(GRID.ravel())}


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        lines = text.split("\n")
        at = min(
            int(rng.expovariate(0.15)) if rng.random() < 0.7 else rng.randrange(len(lines)), len(lines) - 1
        )
        line, cut = lines[at], rng.randrange(len(lines[at]) + 1)
        words = line.split(" ")
        words[rng.randrange(len(words))] = rng.choice(WORDS)
        changes = [
            [],
            [line, line],
            [" ".join(words)],
            [line[:cut]],
            [line[:cut] + rng.choice(WORDS) + line[cut:]],
        ]
        text = "\n".join(lines[:at] + rng.choice(changes) + lines[at + 1 :] * (rng.random() < 0.9))
    return text


@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.filterwarnings("error")
def test_fuzzed_files_are_read_or_refused(tmp_path, name):
    rng, refused, rounds = random.Random(name), 0, int(os.environ.get("HPCGRAIN_FUZZ", "25"))
    for _ in range(rounds):
        try:
            sample = read(tmp_path / name, mutated(SEEDS[name], rng))
            if isinstance(sample, Atoms):
                assert np.isfinite(Sheet(sample, Request()).points).all()
        except InputError as error:
            assert name in str(error) and "\n" not in str(error)
            refused += 1
    assert 0 < refused < rounds


@pytest.mark.parametrize("odd_row", ["9001 Au 1.5 2.5 0", "9001 Au 1.5D0 2.5 0 # moved", "9001 Au 1.5 2.5"])
def test_a_large_file_reads_the_same_with_an_odd_row_in_it(tmp_path, odd_row):
    values = np.random.default_rng(0).uniform(-99, 99, (60_000, 3)).round(5)
    lines = rows("{id} Pt{type} {x} {y} {z}", values).splitlines()
    lines[9000], values[9000] = odd_row, (1.5, 2.5, 0)
    head = dump("id element x y z", ()).replace(f"\n{N}\n", f"\n{len(values)}\n")
    (path := tmp_path / "large.dump").write_text(head + "\n".join(lines))
    if len(odd_row.split()) < 5:
        with pytest.raises(InputError, match="line 9010 "):
            read_sample(path, Request())
        return
    atoms = read_sample(path, Request())
    assert np.array_equal(atoms.positions, values)
    assert atoms.species[[0, 9000, -1]].tolist() == ["Pt1", "Au", "Pt2"]
