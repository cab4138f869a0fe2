# For rattler-build. `make conda-package` builds it from this checkout.
context:
  version: "0.1.0"

package:
  name: bangbang-fenicsx
  version: ${{ version }}

source:
  path: ..

build:
  noarch: python
  script: python -m pip install --no-deps --no-build-isolation .
  python:
    entry_points:
      - bangbang = bangbang_fenicsx._cli.main:main

requirements:
  host:
    - python 3.12.*
    - pip
    - setuptools >=77
  run:
    - python >=3.12
    - fenics-dolfinx 0.11.*
    - petsc * real*
    - petsc4py
    - mpi4py
    - c-compiler    # forms and the cut kernel are compiled at run time
    - contourpy >=1.2
    - ezdxf >=1.3
    - h5py >=3.10
    - jinja2 >=3.1
    - matplotlib-base >=3.8
    - numpy >=2
    - openpyxl >=3.1
    - pyvista >=0.44
    - scipy >=1.13
    - shapely >=2.1
    - threadpoolctl >=3.2
    - tomli-w >=1.0
    - vtk >=9.3

tests:
  - script:
      - bangbang solve lshape --dofs 1000 --no-report

about:
  summary: Adaptive, certified bang-bang optimal control of diffusion, on DOLFINx
  license: LGPL-3.0-or-later
  license_file:
    - LICENSE
    - LICENSE.GPL
