# The general layers: python train.py --config unfold/shipped/general.yaml --out runs/general
problem: unfold/shipped/general.py:rated
antennas: 16
layers: 180
steps: 100
batch_size: 16
validation_samples: 32
