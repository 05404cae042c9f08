"""Limits far above any real school. Input beyond them is refused before it is processed."""

MAX_FILE_BYTES = 200 * 2**20
MAX_UNZIPPED_BYTES = 500 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000
MAX_STUDENTS = 200_000
MAX_COURSES = 5_000
MAX_COURSES_PER_SCHEDULE = 20
