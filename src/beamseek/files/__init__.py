"""Reading and writing what users keep on disk.

A file becomes named columns in one step: `delimited` parses text into a `table.Table`, and
`variables` makes one from the arrays of a binary file. `sources` picks the reader by the suffix.

Each module imports only from its own line and those above it:

    guards, atomic                 checks of options and files, messages, safe writing
    columns, table, variables      what a file holds, whatever its format
    delimited, matlab, npy, raw    the users' formats
    sigmf, archive                 raw samples with metadata, and beamseek's own format
    keys, powers, names, layout    from a table to a matrix: times, units and the names of beams
    sources                        from a path and the user's options to values
    axes, samples                  a matrix's orientation, and checks of what it holds
    recordings, labelled, beams, gains, density, positions, patterns, arrays
"""
