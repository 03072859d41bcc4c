# hpcgrain with its own Python, MPI and FFTW, all ready built. It needs no root and no compiler.
#   conda env create --file environment.yml     (or micromamba, or mamba)
#   conda activate hpcgrain
#   pip install --no-deps --no-build-isolation .
name: hpcgrain
channels:
  - conda-forge
  - nodefaults
dependencies:
  - mpich # or, for Open MPI: openmpi>=5
  - python>=3.11
  - pip
  - setuptools
  - h5py>=3.8
  - jinja2>=3.1
  - matplotlib-base>=3.7
  - mpi4py>=4.0
  - mpi4py-fft>=2.0.6
  - numba>=0.59
  - numpy>=1.26
  - pillow>=10.2
  - scipy>=1.11
  - tifffile>=2023.7
  - tqdm>=4.60
