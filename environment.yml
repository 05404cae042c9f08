# The dependencies are those of pyproject.toml, at the versions of requirements.lock.
name: mlcm
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[dask,dev]
