# The rounds between cells: python train.py --config unfold/shipped/cells.yaml --out runs/cells
cells: 3
antennas: 8
steps: 2500
validation_samples: 48
validate_every: 250
