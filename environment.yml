# For conda, mamba or micromamba. It takes DOLFINx from its makers.
#     conda env create -f environment.yml && conda activate bangbang && pip install --no-deps .
name: bangbang
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - mpich
  - c-compiler
  - contourpy>=1.2
  - ezdxf>=1.3
  - h5py>=3.10
  - jinja2>=3.1
  - matplotlib>=3.8
  - numpy>=2
  - openpyxl>=3.1
  - pyvista>=0.44
  - scipy>=1.13
  - shapely>=2.1
  - threadpoolctl>=3.2
  - tomli-w>=1.0
  - vtk>=9.3
  - pip
