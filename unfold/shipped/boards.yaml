# The start and layers for boards: python train.py --config unfold/shipped/boards.yaml --out runs/boards
board: crossbar
layers: 160
steps: 300
batch_size: 16
validation_samples: 32
validate_every: 100
