"""What the specifications of LAMMPS dumps and of XYZ files allow, beyond the usual forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import InputError, read_recording

from known_motion import ANGLE, BOX, LATTICE, PATH, STEP, WALL, atoms, dumped, saved, swimmers, xyz


def read(tmp_path, content, **options):
    return read_recording(saved(tmp_path, content), frames_per_decision=1, **options)


def part(processor, frames):
    """Each of three processors has a strip of the box, so atoms pass between them. The last strip is mostly empty."""
    tables = (atoms(frame)[np.digitize(atoms(frame)["x"], [6, 12.5]) == processor] for frame in frames)
    return "".join(dumped(100 * frame, table) for frame, table in zip(frames, tables, strict=True))


PARTS = {
    "a file for each processor": lambda: {f"part.{n}": part(n, range(13)) for n in range(3)},
    "and for each frame": lambda: {f"part.{n}.{frame}": part(n, [frame]) for n in range(3) for frame in range(13)},
    "frames first": lambda: {f"part.{frame}.{n}": part(n, [frame]) for n in range(3) for frame in range(13)},
    "joined by cat": lambda: "".join(part(n, range(13)) for n in range(3)),
    "restarted": lambda: {f"part.{n}": part(n, [*range(8), *range(5, 13)]) for n in range(3)},
    "restarted, with an empty part first": lambda: {
        f"part.{3 - n}": part(n, [*range(6), *range(5, 13)]) for n in range(4)
    },
    "restarted into new files": lambda: {
        f"part.{n}.run{run}": part(n, frames) for n in range(3) for run, frames in enumerate([range(8), range(5, 13)])
    },
}


@pytest.mark.parametrize("name", PARTS)
def test_the_processors_parts_are_joined(tmp_path, name):
    recording = read(tmp_path, PARTS[name]())
    assert_allclose(recording.bath.position, PATH % BOX, atol=1e-4)
    assert any("restart" in note for note in recording.notes) == ("restart" in name)


def test_a_missing_part_is_noticed(tmp_path):
    def dump_of(ids):
        return "".join(dumped(frame, atoms(frame).query(f"id in {ids}")) for frame in range(13))

    recording = read(tmp_path, {"part.0": dump_of([1, 2, 3]), "part.2": dump_of([7, 8, 9])})
    assert "lack 3 ids. Is a processor's file missing?" in recording.notes[0]


def test_a_part_that_ends_early_is_noticed(tmp_path):
    recording = read(tmp_path, {f"part.{n}": part(n, range(13 - (n == 0))) for n in range(3)})
    assert "the last frame has 2 parts, and the first 3" in recording.notes[0]


@pytest.mark.parametrize("boundaries", ["pp pp pp", "ff ff pp", "pp ss pp"])
@pytest.mark.parametrize("every", [1, 10])
def test_no_ride_follows_renumbered_atoms(tmp_path, boundaries, every):
    path = swimmers(31, 120, step=0.03, omega=0)[0] * 0.8 + 1.2
    text, order = "", np.arange(120)
    for frame, position in enumerate(path):
        if frame and frame % every == 0:  # One of the last fifth is deleted, and the rest of those are numbered anew.
            order = np.append(order[:85], np.random.default_rng(frame).permutation(order[85:])[1:])
        table = atoms(0).sample(len(order), replace=True).assign(x=position[order, 0], y=position[order, 1])
        text += dumped(frame, table.assign(id=range(len(order))), "id x y").replace("pp pp pp", boundaries)
    recording = read(tmp_path, text)
    bath = recording.bath
    rides = np.linalg.norm(np.diff(bath.position, axis=0), axis=-1)[bath.present[1:] & bath.present[:-1]]
    # Of some 600 leaps, those of one number that lives for three frames cannot be told from a fast tumbler's steps.
    assert np.sum(np.abs(rides - 0.024) > 1e-4) <= (3 if every == 1 else 0)
    assert "renumbered" in " ".join(recording.notes)


def test_a_wrong_pbc_lets_nobody_leap_across_the_box(tmp_path):
    text = xyz(f'{LATTICE} pbc="F F F" Properties=id:I:1:species:S:1:pos:R:3', "id element x y z")
    recording = read(tmp_path, text)
    assert recording.speed == pytest.approx(STEP)
    assert "a periodic box that is not declared" in recording.notes[0]


def shrink_wrapped(digits, wall_type=2):
    text = ""
    for frame in range(13):
        table, low = atoms(frame, WALL * 1.7 + 0.123).replace({"type": {2: wall_type}}), -0.01 * np.sqrt(frame)
        table["x"] = table["x"].mask(table["id"] < 20, PATH[frame, table["id"] % 10 - 1, 0] / 2 + 3)
        table["y"] = table["y"].mask(table["id"] < 20, PATH[frame, table["id"] % 10 - 1, 1] / 2 + 3)
        table[["xs", "ys"]] = ((table[["x", "y"]] - low) / (BOX - low)).round(digits)
        text += dumped(frame, table, "id type xs ys").replace("pp pp pp\n0 13\n0 11", f"ss ss pp\n{low} 13\n{low} 11")
    return text


@pytest.mark.parametrize("digits", [6, 4])
def test_rounding_does_not_make_a_wall_move(tmp_path, digits):
    recording = read(tmp_path, shrink_wrapped(digits))
    assert recording.bath.particles == 9
    assert recording.speed == pytest.approx(STEP / 2, rel=1e-3)


def test_rounding_does_not_turn_a_frozen_particle(tmp_path):
    angle = read(tmp_path, shrink_wrapped(6, wall_type=1)).bath.angle
    assert not np.ptp(angle[:, 9:], axis=0).any()


def with_images(columns, images):
    """A dump whose atoms have crossed the box `images(frame)` more times, with six digits as LAMMPS writes."""
    text = ""
    for frame in range(13):
        table = atoms(frame).sort_values("id")
        table[["ix", "iy"]] = images(frame, (PATH[frame] // BOX).astype(int))
        table[["xu", "yu"]] = (table[["x", "y"]] + table[["ix", "iy"]].to_numpy() * BOX).map(lambda it: f"{it:g}")
        text += dumped(frame, table, columns(frame) if callable(columns) else columns)
    return text


IMAGES = {
    "far from home": lambda: with_images("id x y xu yu", lambda frame, crossed: crossed + 20_000),
    "rolling over": lambda: with_images("id x y ix iy", lambda frame, crossed: (crossed + 1023) % 1024 - 512),
    "rolling over in xu": lambda: with_images("id x y xu yu", lambda frame, crossed: crossed % 1024 - 512),
    "reset": lambda: with_images("id x y ix iy", lambda frame, crossed: crossed + 7 * (frame < 6)),
    "beginning": lambda: with_images(lambda frame: "id x y" + " ix iy" * (frame > 5), lambda _, crossed: crossed + 3),
    "ending": lambda: with_images(lambda frame: "id x y" + " ix iy" * (frame < 5), lambda _, crossed: crossed + 3),
}


@pytest.mark.parametrize("name", IMAGES)
def test_image_flags_cost_no_digits_and_may_jump(tmp_path, name):
    assert np.ptp(PATH // BOX, axis=0).any(), "some atom must cross the boundary"
    recording = read(tmp_path, IMAGES[name]())
    assert_allclose(recording.bath.position, PATH % BOX, atol=1e-5)
    assert recording.notes == ("headings come from displacements",)


def frames_of(comment, row):
    """An XYZ file with a line `row` for each swimmer."""
    rows = (atoms(frame).sort_values("id").to_dict("records") for frame in range(13))
    return "".join(
        f"9\n{comment.replace('FRAME', str(frame))}\n" + "".join(row.format(**atom) + "\n" for atom in each)
        for frame, each in enumerate(rows)
    )


USUAL, PROPERTIES = "A {x} {y} 0", "Properties=species:S:1:pos:R:3"
XYZ = {
    "a matrix": (f"Lattice=[[13, 0, 0], [0, 11, 0], [0, 0, 1]] {PROPERTIES} pbc=[T, True, F]", USUAL),
    "braces, and spaces round the sign": (f"Lattice = {{13 0 0 0 11 0 0 0 1}} {PROPERTIES}", USUAL),
    "a diagonal": ('lattice="13 11 0"', USUAL),
    "empty values": (f"a=\"\" b= {LATTICE} c='' {PROPERTIES} d=", USUAL),
    "keys in quotes": (rf'{LATTICE} note="say \"x y\" Lattice=[1,1,1] pbc=F" "my key"=3 flag {PROPERTIES}', USUAL),
    "quoted properties": (f'{LATTICE} Properties="species:S:1:pos:R:3" Time="FRAME"', USUAL),
    "Fortran": (f'Lattice="1.3D1 0 0 0 1.1d+1 0 0 0 1" {PROPERTIES} Time=FRAME.0D-1', "A {x}D+00 {y}d0 0.D0"),
    "Z": (f"{LATTICE} Properties=Z:I:1:pos:R:3", "{id} {x} {y} 0"),
    "logicals and words": (f"{LATTICE} Properties=fixed:L:3:pos:R:3:tag:S:1", 'T F T {x} {y} 0 "a'),
    "two coordinates": (f"{LATTICE} Properties=species:S:1:pos:R:2", "A {x} {y}"),
    "plain, with no comment": ("", "Janus {x} {y} 0"),
    "plain, with x and y in its comment": ("positions in x y", "7 {x} {y} 0"),
    "plain and flat": ("frame FRAME", "7 {x} {y}"),
    "plain, with no species": ("it's step = FRAME", "{x} {y} 0"),
    "plain, with only x and y": ("", "{x}\t{y}"),
    "plain, with more columns": ("", "A {x} {y} 0 red 0.5"),
}


@pytest.mark.parametrize("name", XYZ)
def test_every_xyz_file_gives_the_same_motion(tmp_path, name):
    recording = read(tmp_path, frames_of(*XYZ[name]), **{"box": BOX} if name.startswith("plain") else {})
    assert_allclose(recording.bath.position, PATH % BOX, atol=1e-5)
    assert recording.area is None


@pytest.mark.parametrize(
    ("properties", "row", "columns"),
    [
        ("pos:R:3:r:R:2:psi:R:1", "0 0 {id} {x} {y} {degrees}", {"x": "r[1]", "y": "r[2]", "z": "", "angle": "psi"}),
        ("pos:R:3:r:R:2:mu:R:3", "0 0 0 {x} {y} {mux} {muy} 0", {"x": "r", "y": "r", "angle": "mu"}),
        ("pos:R:3:q:R:4", "{y} {x} 0 {w} 0 0 {k}", {"x": "pos[2]", "y": "pos[1]", "angle": "q"}),
        ("", "A {x} {y} 0 9 {degrees}", {"angle": "6"}),
    ],
)
def test_the_user_can_name_any_column_of_an_xyz_file(tmp_path, properties, row, columns):
    comment = f"Properties={properties} Time=0 n=FRAME" if properties else "n=FRAME"
    recording = read(tmp_path, frames_of(comment, row), box=BOX, columns=columns | {"time": "n"})
    assert_allclose(recording.bath.position, PATH % BOX, atol=1e-5)
    assert_allclose(1j * np.exp(1j * recording.bath.angle), np.exp(1j * ANGLE), atol=1e-5)
    assert not any("same time" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("comment", "row", "options", "message"),
    [
        (LATTICE, "A {x} {y} {id}", {}, "line 1: z varies"),
        (LATTICE, "A {x} {y} 0", {"columns": {"angle": "psi"}}, 'angle = "psi", but there is only species'),
        (LATTICE, "A {x} {y} 0", {"columns": {"time": "t"}}, "the comment has only lattice"),
        ("Lattice=[[13,1,0],[0,11,0],[0,0,1]]", USUAL, {}, "tilted"),
        ('Lattice="13 0 0 0 11"', USUAL, {}, "line 1: .*damaged"),
        (PROPERTIES, "A {x} {y}", {}, "only 3 of the 4 values"),
        (PROPERTIES, "A {x} nan 0", {}, "line 1: a position is not a finite number"),
    ],
)
def test_bad_xyz_files_are_refused(tmp_path, comment, row, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, frames_of(comment, row), **options)
