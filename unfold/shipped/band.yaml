# The layers for a band: python train.py --config unfold/shipped/band.yaml --out runs/band
band: 16
layers: 32
steps: 150
batch_size: 48
train_samples: 4096
validation_samples: 64
validate_every: 50
learning_rate: 0.015
