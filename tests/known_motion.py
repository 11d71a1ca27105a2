"""One known motion, and the ways in which programs and people write it down."""

import numpy as np
import pandas as pd

BOX, STEP = np.array([13.0, 11.0]), 0.3


def swimmers(frames=13, particles=9, D_r=0.02, omega=0.1, seed=0, step=STEP):
    """Unwrapped positions, and angles from +x, of circle swimmers that move exactly where they head."""
    rng = np.random.default_rng(seed)
    turns = rng.normal(omega, np.sqrt(2 * D_r), (frames, particles))
    angle = np.angle(np.exp(1j * (rng.uniform(0, 2 * np.pi, particles) + turns.cumsum(axis=0))))
    steps = step * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return rng.uniform(0, BOX, (particles, 2)) + steps.cumsum(axis=0) - steps, angle


PATH, ANGLE = swimmers()

WALL = np.column_stack([np.arange(5.0), np.ones(5)])


def tracks(path=PATH, angle=ANGLE):
    frame, particle = np.indices(angle.shape).reshape(2, -1)
    x, y = path.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "particle": particle, "x": x, "y": y, "angle": angle.ravel()})


def filmed(frames=300, particles=30, D_r=0.02, omega=0.05, noise=0.0, D_t=0.0, missed=0.0, longest=None, seed=0):
    """A camera's table of swimmers with steps of 1. Its tracks break after the `longest` number of frames."""
    rng = np.random.default_rng([seed, 1])
    path, angle = swimmers(frames, particles, D_r, omega, seed, step=1)
    path = path + rng.uniform(0, 100, (particles, 2)) + rng.normal(0, np.sqrt(2 * D_t), path.shape).cumsum(axis=0)
    table = tracks(path + rng.normal(0, noise, path.shape), angle)
    if longest:
        table["particle"] += particles * (table["frame"] // longest)
    return table[rng.random(len(table)) >= missed]


def atoms(frame, wall=None, path=PATH):
    """A frame's columns, under all the names that a program might choose from."""
    x, y = (path[frame] % BOX).T
    half, zero = ANGLE[frame] / 2, np.zeros(len(x))
    table = pd.DataFrame({"id": np.arange(len(x)) + 1, "type": 1, "element": "Janus", "x": x, "y": y, "z": zero})
    table = table.assign(mux=np.cos(2 * half), muy=np.sin(2 * half), w=np.cos(half), i=zero, j=zero, k=np.sin(half))
    table = table.assign(degrees=np.degrees(2 * half))
    if wall is not None:
        bricks = {"id": 20 + np.arange(5), "type": 2, "element": "Wall", "x": wall[:, 0], "y": wall[:, 1], "w": 1}
        table = pd.concat([table, pd.DataFrame(bricks)]).fillna(0)
    return table.sample(frac=1, random_state=frame)


def dumped(step, table, columns="id type x y mux muy", titles=None):
    head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(table)}\nITEM: BOX BOUNDS pp pp pp\n0 13\n0 11\n-1 1\n"
    return f"{head}ITEM: ATOMS {titles or columns}\n" + table[columns.split()].to_csv(
        sep=" ", header=False, index=False
    )


def dump(columns="id type x y mux muy", titles=None, wall=lambda frame: None):
    return "".join(dumped(100 * frame, atoms(frame, wall(frame)), columns, titles) for frame in range(13))


def xyz(comment, columns, ordered=False):
    tables = [atoms(frame, WALL).sort_values("id") if ordered else atoms(frame, WALL) for frame in range(13)]
    body = (it[columns.split()].to_csv(sep=" ", header=False, index=False) for it in tables)
    return "".join(f"14\n{comment.format(50 * frame)}\n{rows}" for frame, rows in enumerate(body))


def frames(numbers, steps=None):
    return "".join(dumped(step, atoms(number)) for number, step in zip(numbers, steps or numbers, strict=True))


def trackmate(table):
    names = {"particle": "TRACK_ID", "x": "POSITION_X", "y": "POSITION_Y", "frame": "FRAME"}
    table = table.drop(columns="angle").rename(columns=names).assign(ID=range(len(table)), POSITION_Z=0.0)
    header, rows = table.to_csv(index=False).split("\n", 1)
    return "\n".join([header, *["Frame,Track ID,X,Y,Spot ID,Z"] * 2, ",,(micron),(micron),,(micron)", rows])


def saved(folder, content):
    if not isinstance(content, dict):
        (folder / "recording").write_text(content, encoding="utf-8")
        return folder / "recording"
    for name, text in content.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "part*"


LATTICE, IN_BOX = 'Lattice="13 0 0 0 11 0 0 0 1"', {"box": BOX}
