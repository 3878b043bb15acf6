# From the project's root: conda env create --file environment.yml
name: ilgpipe
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
