"""Read trajectories that other programs made as a bath, and write ours for other programs (`export.py`).

Start at `read_recording`, in `recording.py`. It takes these steps:

1. `sources.py` finds the files, and `read_options.py` declares the options.
2. `formats.py` detects the format, and runs its reader from `readers/`.
3. A simulation's reader yields `Frame`s (`frames.py`), and a table's returns `Rows` (`columns.py`).
   `frame_sequence.py` and `table_tracks.py` turn those into `Tracks` (`tracks.py`), which all later steps work on.
4. `leaps.py` breaks the tracks where nothing could have swum, and `swimmers.py` leaves out walls.
5. `motion_fit.py` fits the swimming and the noise, and `headings.py` gives every detection a heading.
6. `particle_slots.py` copies the tracks into a bath's arrays, in units of R_s.
"""
